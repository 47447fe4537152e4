"""The median of the typical beats, free of baseline wander."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ecgderive.analysis.beats.detection import Complexes
from ecgderive.analysis.beats.filters import Mask, middle, samples_in, windows
from ecgderive_schemas import Signals
from ecgderive_schemas.beats import Boundaries, MedianBeat

BEFORE = samples_in(560)
AFTER = samples_in(760)


@dataclass(frozen=True)
class Template:
    signals: Signals
    rr_ms: float


def median_beat(signals: Signals, missing: Mask, complexes: Complexes) -> tuple[Template, Mask]:
    at = np.unique(complexes.samples[complexes.dominant])
    beats = windows(signals.samples_uv, at, BEFORE, AFTER)
    levels = beats[:, :, BEFORE - 45 : BEFORE - 35].mean(axis=2)
    if len(at) > 1:
        times = np.clip(at[:, None] + np.arange(-BEFORE, AFTER + 1), at[0] - 40, at[-1] - 40)
        beats -= CubicSpline(at - 40, levels, axis=1, bc_type="natural")(times)
    rr_ms = float(np.median(np.diff(complexes.samples))) * 2 if len(complexes.samples) > 1 else 1000
    return Template(Signals(signals.leads, middle(beats, 1), signals.rate_hz), rr_ms), complexes.dominant


def zeroed(template: Template, boundaries: Boundaries) -> MedianBeat:
    signals = template.signals
    beat = MedianBeat(signals, BEFORE * 1000 / signals.rate_hz, boundaries)
    onset_ms = boundaries.qrs_onset_ms
    zero_uv = signals.samples_uv[:, beat.window(onset_ms - 14, onset_ms - 4)].mean(axis=1, keepdims=True)
    return MedianBeat(
        Signals(signals.leads, signals.samples_uv - zero_uv, signals.rate_hz), beat.fiducial_ms, boundaries
    )
