"""From the samples of an ECG to its measurements."""

import numpy as np
import pytest

import ecgderive
from tests.support.needs import data
from tests.support.synthetic import Shape, resampled, synthetic_ecg


def test_the_vectors_of_a_known_dipole_are_recovered():
    shape = Shape(st_uv=(20, -60, 90))
    ecg = synthetic_ecg(shape=shape, noise_uv=5, wander_uv=300)
    found = ecgderive.derive(ecg, vcg="inverse-dower").measurements
    for vector, truth in (
        (found.qrs.area_vector_uvs, shape.at(np.arange(90)).sum(axis=1) / 1000),
        (found.gradient_uvs, shape.at(np.arange(390)).sum(axis=1) / 1000),
        (found.st_j60_uv, shape.st_uv),
    ):
        assert [vector.x, vector.y, vector.z] == pytest.approx(truth, abs=3)
    assert found.heart_rate_bpm == pytest.approx(60)


@pytest.mark.parametrize("rate_hz", [240, 257, 500, 4000])
def test_no_value_of_a_real_ecg_depends_on_its_sampling_rate(rate_hz):
    ecg = ecgderive.read(data("dicom/same-ecg.dcm"))
    original, copy = (ecgderive.derive(each).measurements.flat() for each in (ecg, resampled(ecg, rate_hz)))
    assert copy.keys() == original.keys()
    for name, value in original.items():
        slack = 5 if any(unit in name for unit in ("_ms", "_deg", "_uv.")) else 0.5 if "_uvs" in name else 0
        assert copy[name] == (value if "rotation" in name else pytest.approx(value, rel=0.05, abs=slack)), (
            name
        )
