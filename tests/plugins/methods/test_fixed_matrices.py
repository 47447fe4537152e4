import numpy as np
import pytest

from ecgderive_plugins import readers, registry
from ecgderive_plugins.methods.linear import transform
from ecgderive_plugins.readers.wfdb import read_record
from ecgderive_schemas import Signals
from ecgderive_schemas.leads import EXTRA, FRANK_ELECTRODES, INDEPENDENT, XYZ
from tests.support.needs import data


def coefficient(name, output, lead):
    matrix = registry.matrix(name)
    return matrix.coefficients[matrix.outputs.index(output)][matrix.inputs.index(lead)]


@pytest.mark.parametrize(
    ("name", "expected_uv"),
    [("kors", {"X": -13.25, "Y": -19.75, "Z": -77.575}), ("jennings", {"V7": -32.089, "V3R": 48.273})],
)
def test_a_sample_of_a_device_file_gives_the_reference_values(name, expected_uv):
    derived = transform(registry.matrix(name), readers.read(data("dicom/same-ecg.dcm").read_bytes()))
    assert {lead: derived[lead][1000] for lead in expected_uv} == pytest.approx(expected_uv, abs=0.001)


def test_jennings_follows_the_leads_measured_on_a_torso():
    torso = read_record(data("torso/case0001.hea"), allow_short=True)
    derived = transform(registry.matrix("jennings"), torso)
    ccs = [np.corrcoef(derived[lead], torso[lead])[0, 1] for lead in EXTRA]
    assert ccs == pytest.approx(
        [0.977, 0.964, 0.838, 0.606, 0.939, 0.973, 0.997, 0.991, 0.992, 0.985], abs=0.001
    )
    rmse_uv = np.sqrt(np.mean((derived.pick(EXTRA) - torso.pick(EXTRA)) ** 2, axis=1))
    assert 8.5 < rmse_uv.min() < rmse_uv.max() < 17


def test_inverse_dower_is_the_pseudo_inverse_of_dower():
    inverse = np.linalg.pinv(registry.matrix("dower").array)
    assert registry.matrix("inverse-dower").array == pytest.approx(inverse, abs=0.00051)


@pytest.mark.parametrize(
    ("name", "output", "lead", "value"),
    [
        ("dower", "V5", "X", 1.125),
        ("dower", "V4", "Z", -0.601),
        ("plsv", "X", "V1", -0.266),
        ("plsv", "Y", "V5", 0.047),
        ("qlsv", "X", "V1", -0.147),
        ("qlsv", "Y", "I", -0.164),
        ("qlsv", "Z", "V3", -0.193),
        ("mason-likar", "Z", "V1", -0.4987),
    ],
)
def test_the_misprints_of_the_papers_are_settled(name, output, lead, value):
    assert coefficient(name, output, lead) == value


def test_the_quasi_orthogonal_leads_are_single_standard_leads():
    ecg = Signals(INDEPENDENT, np.random.default_rng(0).normal(size=(8, 20)), 500).twelve()
    kors = transform(registry.matrix("kors-quasi"), ecg)
    assert kors.pick(XYZ) == pytest.approx(np.array([ecg["V6"], ecg["II"], -0.5 * ecg["V2"]]))
    assert transform(registry.matrix("bjerle-quasi"), ecg)["Y"] == pytest.approx(1.25 * ecg["aVF"])


def test_franks_network_ignores_a_potential_common_to_all_electrodes():
    common = Signals(FRANK_ELECTRODES, np.full((7, 1), 1000.0), 500)
    assert transform(registry.matrix("frank-electrodes"), common).samples_uv == pytest.approx(0, abs=1e-9)


def test_a_missing_sample_spoils_only_the_leads_that_depend_on_it():
    samples_uv = np.ones((8, 3))
    samples_uv[INDEPENDENT.index("V6"), 1] = np.nan
    derived = transform(registry.matrix("kors-quasi"), Signals(INDEPENDENT, samples_uv, 500))
    assert np.argwhere(np.isnan(derived.pick(XYZ))).tolist() == [[0, 1]]


def test_offsets_are_added_to_their_own_leads():
    matrix = registry.matrix("kors").model_copy(update={"offsets_uv": (1.0, 2.0, 3.0)})
    derived = transform(matrix, Signals(INDEPENDENT, np.zeros((8, 1)), 500))
    assert derived.pick(XYZ).ravel().tolist() == [1, 2, 3]
