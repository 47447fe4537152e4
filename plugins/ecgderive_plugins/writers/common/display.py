"""Prepares signals for drawing. Stored samples and measurements are never affected."""

import statistics
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas import Beats, Signals
from ecgderive_schemas.base import Floats
from ecgderive_schemas.signals import interpolate_gaps

_EXTREMES_HZ = 250
"""A faster recording is thinned to this many pairs of lowest and highest sample a second."""
_LEVEL_S = 0.02
"""The stretch of PR segment that gives a beat's isoelectric level: one cycle of 50 Hz mains."""
_PREMATURE_SHARE = 0.8
"""A beat is early if its RR interval is under this share of the median one. By judgement."""
_REACH_S = 1.7
"""How far one beat's level is trusted: most of a cycle at 30 a minute."""


def for_display(signals: Signals, beats: Beats | None, seconds: float = 10) -> Signals:
    """Returns the first `seconds` less baseline wander, at about 500 Hz. Noise, spikes and gaps stay."""
    samples_uv, rate_hz = signals.samples_uv[:, : round(seconds * signals.rate_hz)], signals.rate_hz
    if (block := round(rate_hz / _EXTREMES_HZ)) > 2:
        samples_uv, rate_hz = _extremes(samples_uv, block), 2 * rate_hz / block
    whole_uv = samples_uv if np.isfinite(samples_uv).all() else interpolate_gaps(samples_uv)
    steady_uv = samples_uv - _baseline(whole_uv, rate_hz, _isoelectric_s(beats))
    return Signals(signals.leads, steady_uv, rate_hz)


def corners(values: Floats, tolerance: float) -> NDArray[np.intp]:
    """Returns the indices to draw a line through so that it strays at most `tolerance` from `values`.

    NaNs are kept, and with them the gaps.
    """
    longest = 16
    blocks = (len(values) - 1) // longest
    # One row for each position in a block keeps every operation on contiguous memory.
    grid = np.empty((longest + 1, blocks), dtype=np.float32)
    grid[:longest] = values[: blocks * longest].reshape(blocks, longest).T
    grid[longest] = values[longest::longest]
    needed = np.ones((longest, blocks), dtype=bool)
    for length in (2, 4, 8, longest):
        first, last = grid[:-1:length, None], grid[length::length, None]
        ramp = (np.arange(1, length, dtype=np.float32) / length)[:, None]
        inner = grid[:-1].reshape(longest // length, length, blocks)[:, 1:]
        strays = inner - first
        strays -= (last - first) * ramp
        is_straight = (np.abs(strays, out=strays) <= tolerance).all(axis=1, keepdims=True)
        needed.reshape(longest // length, length, blocks)[:, 1:] &= ~is_straight
    return np.concatenate((np.flatnonzero(needed.T), np.arange(blocks * longest, len(values))))


def _extremes(samples_uv: Floats, block: int) -> Floats:
    """Returns the lowest and highest sample of each block, which keeps a spike as tall as it was."""
    end = samples_uv.shape[1] // block * block
    phases = [samples_uv[:, phase:end:block] for phase in range(block)]
    low_uv, high_uv = reduce(np.minimum, phases), reduce(np.maximum, phases)
    rising = phases[-1] >= phases[0]
    pairs_uv = np.stack([np.where(rising, low_uv, high_uv), np.where(rising, high_uv, low_uv)], axis=2)
    return pairs_uv.reshape(len(samples_uv), -1)


def _isoelectric_s(beats: Beats | None) -> Floats:
    """Returns the time of each typical beat's PR segment. Not an early beat's: it sits on a T wave."""
    if not (beats and beats.median) or len(beats.times_s) < 2:
        return np.empty(0)
    intervals_s = np.diff(beats.times_s)
    is_timely = np.concatenate(
        ([True], intervals_s > _PREMATURE_SHARE * statistics.median(intervals_s.tolist()))
    )
    onset_s = beats.median.boundaries.qrs_onset_ms / 1000
    return beats.times_s[beats.typical & is_timely] + onset_s - _LEVEL_S


def _baseline(samples_uv: Floats, rate_hz: float, isoelectric_s: Floats) -> Floats:
    """Returns a cubic spline through the isoelectric levels. A high-pass filter would bend ST.

    Where no beat gives a level, the median of each second is used.
    """
    length = samples_uv.shape[1]
    half, second = max(1, round(_LEVEL_S * rate_hz / 2)), max(1, min(round(rate_hz), length))
    at = np.unique(np.rint(isoelectric_s * rate_hz).astype(np.intp))
    at = at[(at >= half) & (at < length - half)]
    levels_uv = np.sort(samples_uv[:, at[:, None] + np.arange(-half, half + 1)])[:, :, half]
    middles = np.arange(length // second) * second + second // 2
    if len(far := middles[(np.abs(middles[:, None] - at) > _REACH_S * rate_hz).all(axis=1)]):
        seconds_uv = samples_uv[:, far[:, None] + np.arange(second) - second // 2]
        order = np.argsort(at := np.concatenate((at, far)))
        at, levels_uv = at[order], np.hstack([levels_uv, np.median(seconds_uv, axis=2)])[:, order]
    if len(at) < 2:
        return levels_uv
    return _hermite(at, levels_uv, np.gradient(levels_uv, at, axis=1), length)


def _hermite(at: NDArray[np.intp], levels: Floats, slopes: Floats, length: int) -> Floats:
    """Returns at each sample the spline with these levels and slopes. It runs straight on at both ends."""
    spans = np.diff(at)
    chords, left, right = np.diff(levels) / spans, slopes[:, :-1], slopes[:, 1:]
    # Leads x pieces x powers. Single precision resolves 0.01 uV on an offset of 100 mV, and halves the work.
    pieces = np.zeros((len(levels), len(at), 4), np.float32)
    pieces[:, :, 0], pieces[:, :, 1] = levels, slopes
    pieces[:, :-1, 2] = (3 * chords - 2 * left - right) / spans
    pieces[:, :-1, 3] = (left + right - 2 * chords) / spans**2
    edges, powers = [*at.tolist(), length], _powers(length)
    spline: Floats = np.empty((len(levels), length), "f4")
    spline[:, : at[0]] = levels[:, :1] + slopes[:, :1] * np.arange(-at[0], 0)
    for number, (start, end) in enumerate(pairwise(edges)):
        spline[:, start:end] = pieces[:, number] @ powers[:, : end - start]
    return spline


@lru_cache(maxsize=2)
def _powers(length: int) -> NDArray[np.float32]:
    return np.vander(np.arange(length), 4, increasing=True).T.astype(np.float32, order="C")
