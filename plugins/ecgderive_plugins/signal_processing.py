"""Finds peaks, and designs low-pass filters, with the results of `scipy.signal`.

That package imports scipy's statistics, interpolation and optimisers too, which costs each process 38 MB
and over half a second. The tests hold these three functions to scipy's.
"""

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas.base import Floats

Indices = NDArray[np.intp]


def find_peaks(values: Floats, height: float, distance: int) -> Indices:
    """Returns the maxima of at least `height`. Of those closer than `distance`, the higher is kept."""
    peaks = _maxima(values)
    peaks = peaks[values[peaks] >= height]
    firsts = np.searchsorted(peaks, peaks - distance, "right").tolist()
    ends = np.searchsorted(peaks, peaks + distance).tolist()
    kept = np.ones(len(peaks), dtype=bool)
    for at in np.argsort(values[peaks].astype(np.float64))[::-1].tolist():
        if kept[at]:
            kept[firsts[at] : at] = kept[at + 1 : ends[at]] = False
    return peaks[kept]


def prominences(values: Floats) -> list[float]:
    """Returns how far one must descend from each maximum to reach a higher one, or an end."""

    def descent(side: Floats) -> float:
        higher = side > side[0]
        return float(side[0] - side[: higher.argmax() if higher.any() else None].min())

    return [min(descent(values[peak:]), descent(values[peak::-1])) for peak in _maxima(values)]


def _maxima(values: Floats) -> Indices:
    """Returns the local maxima; of a level one, its middle."""
    changes = np.flatnonzero(values[1:] != values[:-1])
    rises = (values[1:] > values[:-1])[changes]
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    middles: Indices = (changes[tops] + 1 + changes[tops + 1]) // 2
    return middles


def low_pass_taps(length: int, cutoff_hz: float, rate_hz: float, kaiser_beta: float) -> Floats:
    """Returns a windowed-sinc filter whose gain at 0 Hz is 1."""
    taps = np.sinc(2 * cutoff_hz / rate_hz * (np.arange(length) - (length - 1) / 2))
    taps *= np.kaiser(length, kaiser_beta)
    scaled: Floats = taps / taps.sum()
    return scaled
