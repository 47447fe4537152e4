"""A result as an HL7 v2.5.1 ORU^R01 in UTF-8."""

import base64
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from ecgderive_plugins.hl7.segments import Delimiters, format_time, joined
from ecgderive_schemas import Measurements, Patient, Quality, Result, Study
from ecgderive_schemas.ecg import MANUFACTURER

CODING_SYSTEM = f"99{MANUFACTURER.upper()}"
"""Of our own codes. It also marks the message as ours, should it come back."""

_MARKS = Delimiters()
_PRELIMINARY = "P"
"""No clinician has read the result."""
_NOTICE = "Derived leads and the values measured on them are computed estimates, not recordings."
_LOINC = {
    "heart_rate_bpm": ("8867-4", "Heart rate"),
    "pr_ms": ("8625-6", "PR interval"),
    "qrs_ms": ("8633-0", "QRS duration"),
    "qt_ms": ("8634-8", "QT interval"),
    "qtc_ms": ("8636-3", "QTc interval (Fridericia)"),
}
_LABELS = {
    "qtc_bazett_ms": "QTc interval (Bazett)",
    "qrs_t_angle_deg": "Spatial QRS-T angle, mean",
    "peak_qrs_t_angle_deg": "Spatial QRS-T angle, peak",
    "qrs_area_uvs": "QRS area",
    "svg_uvs": "Spatial ventricular gradient",
    "sai_qrst_uvs": "Sum absolute QRST integral",
    "tcrt": "Total cosine R to T",
    "qrs_volume_mv3": "QRS loop volume",
    "qrs_t_dihedral_deg": "Angle between the QRS and T planes",
    "t_beat_to_beat_deg": "Beat-to-beat T angle",
}
_VECTOR_LABELS = {"gradient_uvs": "Ventricular gradient", "st_j_uv": "ST vector at J"}
_VECTOR_LABELS["st_j60_uv"] = "ST vector at J+60 ms"
_UCUM = {"bpm": "/min", "ms": "ms", "deg": "deg", "uv": "uV", "uvs": "uV.s", "mv3": "mV3"}
_ROLES = {"vcg": "the VCG", "extra": "the posterior and right-sided leads", "ecg": "the 12 leads"}


class _Observation(NamedTuple):
    kind: str
    code: str
    value: str
    unit: str = ""
    abnormal: bool = False


def oru(
    result: Result,
    pdf: bytes | None,
    *,
    control_id: str,
    sent_at: datetime,
    application: str,
    facility: str,
    receiving_application: str,
    receiving_facility: str,
    study: Study,
) -> bytes:
    """The message, unframed. Applications and facilities may be whole designators: `NAME^1.2.3^ISO`."""
    parties = (application, facility, receiving_application, receiving_facility)
    header = {number: _field(*party.split("^")) for number, party in enumerate(parties, 3)}
    header |= {2: "^~\\&", 7: format_time(sent_at), 9: "ORU^R01^ORU_R01", 10: _field(control_id)}
    header |= {11: "P", 12: "2.5.1", 18: "UNICODE UTF-8"}
    acquired = format_time(result.acquired_at)
    request = {1: "1", 2: _field(study.placer_order), 3: _field(study.filler_order)}
    request |= {4: _local("derived_ecg", "Derived VCG and additional ECG leads"), 7: acquired}
    request |= {18: _field(study.accession), 22: format_time(sent_at), 24: "EC", 25: _PRELIMINARY}
    segments = [
        joined(_MARKS, "MSH", header),
        _patient(result.patient or Patient()),
        joined(_MARKS, "OBR", request),
    ]
    observations = list(_observations(result, pdf, study))
    codes = [each.code for each in observations]
    for index, each in enumerate(observations):
        # OBX-4 tells repeats of one code apart; without it many receivers keep only the last.
        repeat = str(codes[: index + 1].count(each.code)) if codes.count(each.code) > 1 else ""
        fields = {1: str(index + 1), 2: each.kind, 3: each.code, 4: repeat, 5: each.value, 6: each.unit}
        fields |= {8: "A" if each.abnormal else "", 11: _PRELIMINARY, 14: acquired}
        segments.append(joined(_MARKS, "OBX", fields))
    return "".join(segments).encode(errors="replace")


def _patient(patient: Patient) -> str:
    # DICOM has the prefix before the suffix, HL7 after it. Only the first spelling of a name fits.
    spelling = next(filter(None, patient.name.split("=")), "")
    family, given, middle, prefix, suffix = [*spelling.split("^"), "", "", "", ""][:5]
    fields = {
        1: "1",
        3: _field(patient.id, "", "", patient.issuer),
        5: _field(family, given, middle, suffix, prefix) or '""',
        7: patient.birth_date.isoformat().replace("-", "") if patient.birth_date else "",
        8: patient.sex,
    }
    return joined(_MARKS, "PID", fields)


def _observations(result: Result, pdf: bytes | None, study: Study) -> Iterator[_Observation]:
    yield _Observation("TX", _local("notice", "Notice"), _field(_NOTICE))
    if result.quality:
        yield from _quality(result.quality)
    for finding in result.findings:
        yield _Observation("TX", _local(f"finding.{finding.code}", "Advice"), _field(finding.message))
    if result.measurements:
        yield from _measurements(result.measurements)
    for role, matrix in result.matrices.items():
        yield _Observation("ST", _local(f"matrix.{role}", f"Matrix for {_ROLES[role]}"), _field(str(matrix)))
    if study.uid:
        yield _Observation("ST", _field("110180", "Study Instance UID", "DCM"), _field(study.uid))
    if pdf:
        document = "^application^pdf^Base64^" + base64.b64encode(pdf).decode()
        yield _Observation("ED", _local("report", "Report"), document)


def _quality(quality: Quality) -> Iterator[_Observation]:
    grade = _local("grade", "Quality grade")
    yield _Observation("ST", grade, quality.grade, abnormal=quality.grade != "good")
    if quality.r2_ecg is not None:
        yield _Observation("NM", _local("r2_ecg", "Reconstruction R squared"), f"{quality.r2_ecg:.3f}")
    for flag in quality.flags:
        code = _local(f"flag.{flag.code}", "Quality flag")
        yield _Observation("TX", code, _field(flag.message), abnormal=flag.grade != "good")


def _measurements(measurements: Measurements) -> Iterator[_Observation]:
    """The loops' descriptors, over a hundred numbers, are left to the report and the API."""
    for name, value in measurements.flat().items():
        group, _, part = name.partition(".")
        if isinstance(value, str):
            continue
        if name in _LOINC:
            code = _field(*_LOINC[name], "LN")
        elif not part:
            code = _local(name, _LABELS.get(name, name))
        elif group in _VECTOR_LABELS:
            code = _local(name, f"{_VECTOR_LABELS[group]}, {part.removesuffix('_deg')}")
        elif group in ("lead_st_j_uv", "lead_st_j60_uv"):
            code = _local(name, f"ST at {'J+60 ms' if '60' in group else 'J'} in {part} (derived)")
        else:
            continue
        unit = _UCUM.get((part if part.endswith("_deg") else group).rpartition("_")[2])
        digits = 0 if unit in ("/min", "ms", "uV") else 1 if unit in ("deg", "uV.s") else 3
        number = f"{round(value, digits) + 0.0:.{digits}f}"
        yield _Observation("NM", code, number, _field(unit, unit, "UCUM") if unit else "")


def _local(code: str, meaning: str) -> str:
    return _field(code, meaning, CODING_SYSTEM)


def _field(*components: str) -> str:
    return "^".join(map(_MARKS.escaped, components)).rstrip("^")
