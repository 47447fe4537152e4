import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from ecgderive.analysis.beats.filters import sliding


@pytest.mark.parametrize(("width", "step"), [(1, 1), (4, 1), (4, 3), (11, 2)])
def test_sliding_windows_are_numpys(width, step):
    values = np.arange(2 * 3 * 22).reshape(2, 3, 22)[..., ::2]

    expected = sliding_window_view(values, width, axis=-1)[..., ::step, :]
    np.testing.assert_array_equal(sliding(values, width, step), expected, strict=True)
