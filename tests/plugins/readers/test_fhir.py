import json

import numpy as np
import pytest

from ecgderive_plugins.readers import read
from ecgderive_schemas import NothingToDerive, UnusableEcg
from tests.support.ecg_files import assert_samples, fhir, recording

COUNTS = recording()


def read_json(resource):
    return read(json.dumps(resource).encode())


def with_first_lead(**members):
    resource = fhir(COUNTS)
    resource["component"][0]["valueSampledData"] |= members
    return resource


def test_error_and_out_of_range_marks_are_missing_samples():
    ecg = read_json(with_first_lead(data="E L U " + " ".join(map(str, COUNTS["I"][3:]))))
    assert_samples(ecg, COUNTS | {"I": np.append([np.nan] * 3, COUNTS["I"][3:])})


def test_leads_may_be_named_by_text_beside_a_local_code():
    resource = fhir(COUNTS)
    for part, name in zip(resource["component"], COUNTS, strict=True):
        part["code"] = {"coding": [{"system": "urn:local", "code": "131329"}], "text": f"Lead {name}"}
    assert_samples(read_json(resource), COUNTS)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"origin": {"value": 2048}}, "lead I has no unit"),
        ({"period": None}, "sampling rate.* is not given"),
        ({"period": 0}, "sampling rate is implausible"),
        ({"factor": 0}, "factor of lead I is 0"),
        ({"dimensions": 12}, "several dimensions"),
        ({"data": "1 2 three"}, "not all numbers"),
        ({"data": "1 2 " * 499}, "lead I is shorter"),
    ],
)
def test_refusals_state_their_cause(members, cause):
    with pytest.raises(UnusableEcg, match=cause):
        read_json(with_first_lead(**members))


@pytest.mark.parametrize(
    ("subject", "expected"),
    [
        ({"identifier": {"system": "urn:mrn", "value": "77"}}, ("77", "urn:mrn")),
        ({"reference": "https://example.org/fhir/Patient/77/_history/2"}, ("Patient/77", "")),
        ({"reference": "Group/77"}, ("", "")),
    ],
)
def test_a_servers_key_is_not_taken_for_a_record_number(subject, expected):
    patient = read_json(fhir(COUNTS) | {"subject": subject}).patient
    assert (patient.id, patient.issuer, patient.name) == (*expected, "")


def test_contradicting_patients_are_refused():
    bundle = fhir(COUNTS, bundled=True)
    bundle["entry"][-1]["resource"]["subject"] = {"reference": "Patient/other"}
    with pytest.raises(UnusableEcg, match="different patients"):
        read_json(bundle)
    with pytest.raises(UnusableEcg, match="contradicts the Patient"):
        read_json(fhir(COUNTS) | {"subject": {"reference": "#p", "identifier": {"value": "P2"}}})


def test_observations_of_different_moments_are_refused():
    bundle = fhir(COUNTS, bundled=True)
    bundle["entry"][-1]["resource"]["effectiveDateTime"] = "2026-01-02T03:04:15"
    with pytest.raises(UnusableEcg, match="not recorded at the same time"):
        read_json(bundle)


def test_accession_and_time_zone_are_carried_over():
    order = {"identifier": {"type": {"coding": [{"code": "ACSN"}]}, "value": "A7"}}
    ecg = read_json(fhir(COUNTS) | {"basedOn": [order], "effectiveDateTime": "2026-01-02T03:04:05+01:00"})
    assert (ecg.study.accession, ecg.acquired_at.isoformat()) == ("A7", "2026-01-02T03:04:05+01:00")


def test_text_that_no_database_can_hold_is_blanked():
    assert read_json(fhir(COUNTS, name="A\0B\ud800")).patient.name == "A B^ONE"


@pytest.mark.parametrize(
    "resource",
    [
        {"resourceType": "Observation", "valueQuantity": {"value": 61}},
        fhir(COUNTS) | {"status": "entered-in-error"},
        fhir(recording(length=500, leads=["II"])),
    ],
    ids=["heart rate", "withdrawn", "monitor slice"],
)
def test_what_holds_no_ecg_is_skipped(resource):
    with pytest.raises(NothingToDerive):
        read_json(resource)


@pytest.mark.parametrize(
    ("member", "cause"),
    [
        ("[" * 100 + "]" * 100, "nested more than 64 deep"),
        ("[" * 100_000, "nested more than 64 deep"),
        ("[" + "0," * 500_000 + "0]", "over 500,000 elements"),
        ('{"b": 1, "b": 2}', "one key twice"),
        ('"unfinished', "truncated or malformed"),
    ],
    ids=["deep", "very deep", "wide", "repeated", "cut"],
)
def test_limits_and_damage(member, cause):
    with pytest.raises(UnusableEcg, match=cause):
        read(f'{{"resourceType": "Observation", "a": {member}}}'.encode())
