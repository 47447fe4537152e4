import numpy as np
import pytest

from ecgderive.analysis.quality.levels import quantile


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("share", [0.15, 0.5, 0.68])
def test_the_quantile_is_numpys_whichever_rows_have_gaps(share):
    values = np.random.default_rng(0).normal(size=(3, 4, 25))
    values[0, 1, 3:9] = values[1, 2, -1] = values[2, 0] = np.nan

    expected = np.nanquantile(values, share, axis=-1, method="nearest")
    np.testing.assert_array_equal(quantile(values, share), expected)
