"""How far an ECG's derived leads can be trusted, and why."""

import numpy as np

from ecgderive.analysis.quality import reconstruction
from ecgderive_schemas import Beats, Derivation, Ecg, Flag, Quality
from ecgderive_schemas.leads import INDEPENDENT, listed
from ecgderive_schemas.quality import Grade, Thresholds

__all__ = ["assess"]

_WORST_FIRST: tuple[Grade, ...] = ("unusable", "doubtful", "good")


def assess(ecg: Ecg, beats: Beats, vcg: Derivation, extra: Derivation, thresholds: Thresholds) -> Quality:
    flags = []
    leads = INDEPENDENT if ecg.has(INDEPENDENT) else vcg.matrix.inputs
    spans = np.ptp(np.nan_to_num(ecg.pick(leads)), axis=1)
    if flat := tuple(lead for lead, span in zip(leads, spans, strict=True) if span < thresholds.flat_uv):
        message = f"There is no signal in {listed(flat)}; check the electrodes and record again."
        flags.append(Flag(code="flat_lead", leads=flat, message=message, grade="unusable"))
    if beats.median is None:
        message = "No heartbeat was found; record again."
        flags.append(Flag(code="few_beats", message=message, grade="unusable"))
    elif beats.typical.sum() < thresholds.min_beats:
        flags.append(Flag(code="few_beats", message="Too few beats are clean; record again."))
    r2_ecg = r2_own = None
    errors = {}
    if beats.median and ecg.has(INDEPENDENT):
        beat = beats.median.signals
        rebuilt = reconstruction.through_dower(beat)
        r2_ecg = reconstruction.r2(beat, rebuilt)
        r2_own = reconstruction.r2(beat, reconstruction.through_own(beat, vcg))
        errors = reconstruction.lead_errors_uv(beat, rebuilt)
        if r2_ecg is not None and r2_ecg < thresholds.min_r2_ecg:
            message = "One heart vector explains this ECG poorly; check the electrode positions."
            worst = max(errors, key=errors.__getitem__)
            flags.append(Flag(code="reconstruction_error", leads=(worst,), message=message))
    grade = min((flag.grade for flag in flags), key=_WORST_FIRST.index, default=_WORST_FIRST[-1])
    return Quality(grade=grade, r2_ecg=r2_ecg, r2_own=r2_own, lead_error_uv=errors, flags=tuple(flags))
