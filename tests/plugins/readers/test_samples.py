"""The public recordings, each with its known outcome."""

import base64
import re

import numpy as np
import pydicom
import pytest
import sierraecg

from ecgderive_plugins.readers import read
from ecgderive_plugins.readers.wfdb import read_record
from ecgderive_schemas import UnusableEcg
from tests.support.ecg_files import EIGHT, TWELVE
from tests.support.needs import data


def sample(name):
    return read(data(name).read_bytes())


@pytest.mark.parametrize(
    ("name", "rate_hz", "unit_uv"),
    [
        ("same-ecg", 500, 1),
        ("mortara-eli250", 1000, 1),
        ("ge-maclab-240hz", 240, 1000),
        ("ge-cardiosoft-exercise", 500, 1),
    ],
)
def test_device_files_give_what_pydicom_decodes(name, rate_hz, unit_uv):
    ecg = sample(f"dicom/{name}.dcm")
    expected = pydicom.dcmread(data(f"dicom/{name}.dcm")).waveform_array(0).T * unit_uv
    np.testing.assert_allclose(ecg.pick(TWELVE), expected, atol=1e-6)
    assert (ecg.rate_hz, ecg.already_derived) == (rate_hz, False)


@pytest.mark.parametrize("name", ["dicom/eight-leads-baseline.dcm", "xml/aecg-same-ecg.xml"])
def test_one_ecg_in_several_files(name):
    np.testing.assert_array_equal(sample(name).pick(EIGHT), sample("dicom/same-ecg.dcm").pick(EIGHT))


@pytest.mark.parametrize(
    ("name", "absent"), [("dicom/single-lead.dcm", "II"), ("xml/aecg-one-lead.xml", "I")]
)
def test_one_lead_is_rejected_naming_the_others(name, absent):
    with pytest.raises(UnusableEcg, match=f"^{absent}, V1, V2, V3, V4, V5 and V6 are missing"):
        sample(name)


@pytest.mark.parametrize("name", ["103", "104-demo", "104-philips"])
def test_sierra_gives_the_first_ten_seconds_of_what_sierraecg_decodes(name):
    ecg = sample(f"xml/sierra-{name}.xml")
    for lead in sierraecg.read_file(str(data(f"xml/sierra-{name}.xml"))).leads:
        np.testing.assert_array_equal(ecg[lead.label], lead.samples[:5000] * 5.0)


def test_philips_aecg_is_its_sierra_twin_with_the_pulse_left_out():
    ecg = sample("xml/aecg-philips.xml")
    np.testing.assert_allclose(ecg.pick(TWELVE), sample("xml/sierra-104-philips.xml").pick(TWELVE), atol=20)
    assert ecg["V3"].min() < -16_000


def test_muse_gives_the_rhythm_and_not_the_median():
    ecg = sample("xml/muse-250hz.xml")
    rhythm = data("xml/muse-250hz.xml").read_text("latin-1").partition(">Rhythm<")[2]
    leads = re.findall(r"<LeadID>(\w+).*?<WaveFormData>(.*?)<", rhythm, re.S)
    assert (len(leads), ecg.rate_hz, ecg.duration_s) == (8, 250, 10)
    for name, text in leads:
        np.testing.assert_allclose(ecg[name], np.frombuffer(base64.b64decode(text), "<i2") * 4.88)


def test_no_recording_of_poor_quality_is_refused_or_cut():
    records = [read_record(header) for header in data("cinc2011").glob("*.hea")]
    assert {(ecg.leads, ecg.duration_s) for ecg in records} == {(TWELVE, 10)}
