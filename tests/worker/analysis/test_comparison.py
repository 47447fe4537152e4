from datetime import datetime

import pytest

import ecgderive
from ecgderive.analysis.comparison import compare
from ecgderive_schemas import Measurements
from tests.support.synthetic import Shape, synthetic_ecg

EARLIER = datetime(2024, 1, 2, 3, 4)


def measured(vcg="inverse-dower", **shape):
    return ecgderive.derive(synthetic_ecg(shape=Shape(**shape)), vcg=vcg).measurements


def test_differences_are_this_ecg_minus_the_previous_one():
    found = compare(measured(st_uv=(0, 0, 100), qrs_uv=(600, 700, 350)), measured(), EARLIER)
    assert found.previous_acquired_at == EARLIER
    assert (found.st_difference_uv.size, found.st_difference_uv.azimuth_deg) == pytest.approx(
        (100, 90), abs=2
    )
    # The QRS wave of the generator has a mean of 3/8 - 0.1/pi over its 90 ms.
    assert found.qrs_difference_uvs.x == pytest.approx(-500 * 0.343 * 0.09, abs=0.5)
    assert found.gradient_difference_uvs.x == pytest.approx(-500 * 0.343 * 0.09, abs=1)
    assert found.gradient_difference_uvs.z == pytest.approx(26, abs=2)


def test_there_is_no_difference_from_what_was_not_measured_or_has_no_axes():
    for other in (Measurements(), measured("svd")):
        for pair in ((measured(), other), (other, measured())):
            assert compare(*pair, EARLIER).model_dump(exclude_none=True) == {"previous_acquired_at": EARLIER}
