"""Pacing spikes: far steeper than anything the heart makes, brief, and in several leads at once."""

import numpy as np
from scipy import signal

from ecgderive.analysis.beats.filters import Indices, middle, samples_in, windows
from ecgderive_schemas import Signals
from ecgderive_schemas.leads import INDEPENDENT


def remove_spikes(signals: Signals) -> Indices:
    """Draws a line through each spike in every lead, in place, and returns where they were."""
    bend = np.abs(np.diff(signals.pick(INDEPENDENT), 2))
    sharpness = middle(bend, axis=0)
    peaks, _ = signal.find_peaks(sharpness, height=250, distance=samples_in(20))
    around = middle(windows(sharpness, peaks, samples_in(30), samples_in(30)))
    spikes: Indices = peaks[sharpness[peaks] > 15 * around] + 1
    samples_uv = signals.samples_uv
    for spike in spikes:
        start, end = max(spike - 4, 0), min(spike + 5, samples_uv.shape[1] - 1)
        line = np.linspace(samples_uv[:, start], samples_uv[:, end], end - start + 1, axis=1)
        samples_uv[:, start : end + 1] = line
    return spikes
