"""One ECG, from its samples to its result and files. Nothing here touches a database or a socket."""

from collections.abc import Iterable
from dataclasses import dataclass

from ecgderive.analysis.beats import find_beats
from ecgderive.analysis.findings import advise
from ecgderive.analysis.measurements import measure
from ecgderive.analysis.quality import assess
from ecgderive_plugins import registry
from ecgderive_schemas import Beats, Derivation, Ecg, Matrix, Output, OutputOptions, Result, Signals
from ecgderive_schemas.quality import Thresholds

DEFAULT_OBJECTS = ("source", "twelve", "vcg", "leads", "report")


@dataclass(frozen=True)
class Choice:
    """The matrix for each role. `ecg` serves only a recording that holds nothing but Frank leads."""

    vcg: Matrix
    extra: Matrix
    ecg: Matrix


def derive(ecg: Ecg, choice: Choice, thresholds: Thresholds) -> Result:
    beats = find_beats(ecg)
    vcg = apply(choice.vcg, ecg, beats)
    extra = apply(choice.extra, ecg, beats)
    quality = assess(ecg, beats, vcg, extra, thresholds)
    measurements = measure(ecg, beats, vcg, extra)
    return Result(
        status="derived",
        patient=ecg.patient,
        acquired_at=ecg.acquired_at,
        matrices={each.matrix.role: each.matrix.ref for each in (vcg, extra)},
        quality=quality,
        measurements=measurements,
        findings=advise(ecg, measurements, quality),
        ecg=ecg,
        beats=beats,
        vcg=vcg,
        extra=extra,
    )


def apply(matrix: Matrix, signals: Signals, beats: Beats) -> Derivation:
    return registry.method(matrix.method)(matrix, signals, beats)


def write(result: Result, objects: Iterable[str], options: OutputOptions) -> dict[str, list[Output]]:
    """The files of each named writer."""
    return {name: list(registry.writer(name)(result, options)) for name in objects}
