import json
from pathlib import Path

import numpy as np
import pytest
from pydicom import dcmread

from ecgderive_plugins import registry
from tests.support import feed
from tests.support.needs import data
from tests.support.service import run_command

OBJECTS = {"vcg.dcm", "leads.dcm", "report.dcm", "report.pdf", "result.json"}
SAME_ECG = [
    "dicom/same-ecg.dcm",
    "dicom/eight-leads-baseline.dcm",
    "xml/aecg-same-ecg.xml",
    *(
        f"hl7v2/{name}.hl7"
        for name in ("chapter7-ma", "chapter7-na", "embedded-dicom", "ihe-pcd", "latin1-crlf")
    ),
]


def put(path, content):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(content)


def patients():
    results = {path.parent.name: json.loads(path.read_text()) for path in Path("out").glob("*/result.json")}
    return {name: result["patient"] and result["patient"]["id"] for name, result in results.items()}


def expected_uv(path, matrix):
    """pydicom's reading of the file, times the matrix."""
    source = dcmread(path)
    channels = source.WaveformSequence[0].ChannelDefinitionSequence
    names = [each.ChannelSourceSequence[0].CodeMeaning.split()[1] for each in channels]
    scale = {"uV": 1, "mV": 1000}[channels[0].ChannelSensitivityUnitsSequence[0].CodeValue]
    return matrix.array @ source.waveform_array(0).T[[names.index(lead) for lead in matrix.inputs]] * scale


@pytest.mark.filterwarnings("ignore:Invalid value for VR")
def test_every_sample_file_has_its_outcome(command):
    done = command("derive", data("dicom"), data("hl7v2"), data("xml"), "--out", "out", "--json")

    outcomes = {Path(result["input"]).name: result["status"] for result in done.lines}
    assert done.code == 1
    assert len(outcomes) == 19
    assert {name: status for name, status in outcomes.items() if status != "derived"} == {
        "single-lead.dcm": "rejected",
        "aecg-one-lead.xml": "rejected",
        "no-waveform.hl7": "skipped",
    }
    devices = [
        f"dicom/{name}.dcm" for name in ("ge-maclab-240hz", "ge-cardiosoft-exercise", "mortara-eli250")
    ]
    for name, source in {**dict.fromkeys(SAME_ECG, SAME_ECG[0]), **{each: each for each in devices}}.items():
        for file, matrix in (("vcg.dcm", "kors"), ("leads.dcm", "jennings")):
            written = dcmread(Path("out", Path(name).stem, file)).waveform_array(0).T
            np.testing.assert_allclose(
                written, expected_uv(data(source), registry.matrix(matrix)), rtol=0, atol=1
            )


def test_it_goes_on_past_bad_files_and_writes_whatever_the_grade(command):
    put("in/a.dcm", b"junk")
    put("in/b.dcm", feed.dicom_bytes(flat=True))
    put("in/c.hl7", feed.hl7_ecg(""))

    done = command("derive", "in", "missing.dcm", "--out", "out", "--json")

    assert done.code == 1
    assert [each["status"] for each in done.lines] == ["rejected", "derived", "derived", "rejected"]
    assert done.lines[1]["quality"]["grade"] == "unusable"
    assert {path.name for path in Path("out/b").iterdir()} == OBJECTS
    assert {path.name for path in Path("out/c").iterdir()} == OBJECTS | {"source.dcm"}
    assert not Path("ecgderive-data").exists()


def test_equal_stems_never_overwrite_each_other_in_one_run_or_two(command):
    put("a/ecg.dcm", feed.dicom_bytes("A"))
    put("b/ecg.hl7", feed.hl7_ecg("B1") + feed.hl7_ecg("B2"))
    put("c/ecg.dcm", feed.dicom_bytes("C"))

    assert command("derive", "a", "b", "--out", "out").code == 0
    assert command("derive", "c", "a", "--out", "out").code == 0

    assert sorted(patients().values()) == ["A", "B1", "B2", "C"]


def test_a_changed_file_leaves_nothing_of_its_earlier_self(command):
    put("ecg", feed.hl7_ecg())
    command("derive", ".", "--out", "out")
    put("ecg", b"junk")

    done = command("derive", ".", "--out", "out")

    assert done.out.startswith("rejected ecg: ")
    assert [str(path) for path in Path("out").glob("*/*")] == ["out/ecg/result.json"]


def test_an_unknown_matrix_is_refused_before_anything_is_written(command):
    done = command("derive", "ecg", "--out", "out", "--vcg", "jennings")

    assert (done.code, Path("out").exists()) == (1, False)
    assert "choose one of" in done.err


def test_a_large_batch_keeps_its_order_and_its_patients_and_shows_progress(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"{number:02}" for number in range(20)]
    for name in names:
        put(f"in/{name}.dcm", feed.dicom_bytes(name))

    done = run_command("derive", "in", "--out", "out", "--json")

    assert [json.loads(line)["patient"]["id"] for line in done.stdout.splitlines()] == names
    assert [dcmread(f"out/{name}/leads.dcm").PatientID for name in names] == names
    assert "20/20" in done.stderr
