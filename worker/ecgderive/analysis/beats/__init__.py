"""Finds the beats of a recording, their median and its wave boundaries."""

import numpy as np

from ecgderive.analysis.beats.delineation import delineate
from ecgderive.analysis.beats.detection import detect
from ecgderive.analysis.beats.filters import conditioned
from ecgderive.analysis.beats.median import median_beat, zeroed
from ecgderive.analysis.beats.spikes import remove_spikes
from ecgderive_schemas import Beats, Signals

__all__ = ["find_beats"]

_MIN_DURATION_S = 0.5
_MIN_RATE_HZ = 40


def find_beats(ecg: Signals) -> Beats:
    """Looks at I, II and V1-V6; the median beat holds every lead. No signal makes it raise."""
    if ecg.rate_hz < _MIN_RATE_HZ or ecg.duration_s < _MIN_DURATION_S:
        return Beats(np.empty(0), np.empty(0, dtype=bool), None)
    signals, missing = conditioned(ecg)
    spikes_s = remove_spikes(signals) / signals.rate_hz
    complexes = detect(signals)
    if complexes is None:
        return Beats(np.empty(0), np.empty(0, dtype=bool), None, spikes_s)
    template, typical = median_beat(signals, missing, complexes)
    median = zeroed(template, delineate(template))
    return Beats(complexes.samples / signals.rate_hz, typical, median, spikes_s)
