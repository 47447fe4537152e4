import numpy as np
import pytest

import ecgderive
from tests.support import feed
from tests.support.needs import data

# Kors 1990, over I, II, V1-V6.
KORS_X = {"I": 0.38, "II": -0.07, "V1": -0.13, "V2": 0.05, "V3": -0.01, "V4": 0.14, "V5": 0.06, "V6": 0.54}


def test_bytes_and_paths_give_the_same_ecg_and_kors_is_the_default(tmp_path):
    (tmp_path / "ecg").write_bytes(feed.dicom_bytes())
    ecg = ecgderive.read(str(tmp_path / "ecg"))

    result = ecgderive.derive(ecg)

    assert ecg.digest == ecgderive.read(feed.dicom_bytes()).digest
    assert result.model_dump()["matrices"] == {
        "vcg": {"name": "kors", "version": 1},
        "extra": {"name": "jennings", "version": 1},
    }
    np.testing.assert_allclose(
        result.vcg["X"], sum(weight * ecg[lead] for lead, weight in KORS_X.items()), atol=1e-9
    )


def test_the_reference_sample():
    result = ecgderive.derive(ecgderive.read(data("dicom/same-ecg.dcm")), vcg="kors", extra="jennings")

    assert result.vcg.samples_uv[:, 1000] == pytest.approx([-13.25, -19.75, -77.575])
    assert result.extra.pick(["V7", "V3R"])[:, 1000] == pytest.approx([-32.089, 48.273], abs=0.001)


@pytest.mark.parametrize("name", ["nobody", "jennings"])
def test_a_matrix_must_exist_in_the_role(name):
    with pytest.raises(ecgderive.InvalidMatrix, match=r"choose one of .*kors"):
        ecgderive.derive(ecgderive.read(feed.dicom_bytes()), vcg=name)


def test_several_messages_are_never_read_as_one():
    with pytest.raises(ecgderive.UnusableEcg, match="2 messages"):
        ecgderive.read(feed.hl7_ecg("A") + feed.hl7_ecg("B"))
