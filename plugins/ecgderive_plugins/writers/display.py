"""Prepares signals for the eye. Nothing here reaches a stored sample or a measurement."""

import math
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas import Signals
from ecgderive_schemas.base import Floats

WANDER_HZ = 0.5

_EXTREMES_HZ = 250
_COARSE_HZ = 25
_WAVE_UV = 50


def for_display(signals: Signals, seconds: float = 10, heart_rate_bpm: float | None = None) -> Signals:
    """The first `seconds`, less baseline wander, near 500 Hz if faster. Noise, pacing spikes and gaps stay."""
    samples_uv, rate_hz = signals.samples_uv[:, : round(seconds * signals.rate_hz)], signals.rate_hz
    if (block := round(rate_hz / _EXTREMES_HZ)) > 2:
        samples_uv, rate_hz = _extremes(samples_uv, block), 2 * rate_hz / block
    # The corner has to stay well under the heart rate, or the beats themselves would be bent.
    corner_hz = min(WANDER_HZ, 0.6 * heart_rate_bpm / 60) if heart_rate_bpm else WANDER_HZ
    steady_uv = samples_uv - _baseline(bridged(samples_uv), rate_hz, corner_hz)
    return Signals(signals.leads, steady_uv, rate_hz)


def bridged(samples_uv: Floats) -> Floats:
    """Straight lines in place of missing samples, so that a filter can run over them."""
    present = np.isfinite(samples_uv)
    if present.all():
        return samples_uv
    filled = np.zeros_like(samples_uv)
    positions = np.arange(samples_uv.shape[1])
    for row, lead, known in zip(filled, samples_uv, present, strict=True):
        if known.any():
            row[:] = np.interp(positions, positions[known], lead[known])
    return filled


def corners(values: Floats, tolerance: float) -> NDArray[np.intp]:
    """The indices to draw a line through so that it strays at most `tolerance` from `values`.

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
        is_straight = np.abs(inner - first - (last - first) * ramp).max(axis=1, keepdims=True) <= tolerance
        needed.reshape(longest // length, length, blocks)[:, 1:] &= ~is_straight
    return np.concatenate((np.flatnonzero(needed.T), np.arange(blocks * longest, len(values))))


def _extremes(samples_uv: Floats, block: int) -> Floats:
    """The lowest and highest sample of each block, which keeps a spike as tall as it was."""
    end = samples_uv.shape[1] // block * block
    phases = [samples_uv[:, phase:end:block] for phase in range(block)]
    low_uv, high_uv = reduce(np.minimum, phases), reduce(np.maximum, phases)
    rising = phases[-1] >= phases[0]
    pairs_uv = np.stack([np.where(rising, low_uv, high_uv), np.where(rising, high_uv, low_uv)], axis=2)
    return pairs_uv.reshape(len(samples_uv), -1)


def _baseline(samples_uv: Floats, rate_hz: float, corner_hz: float) -> Floats:
    """A zero-phase low-pass, repeated with the waves cut down so that they do not drag it along."""
    leads, length = samples_uv.shape
    block = max(1, min(round(rate_hz / _COARSE_HZ), length))
    count = length // block
    coarse_uv = samples_uv[:, : count * block].reshape(leads, count, block) @ np.full(block, 1 / block)
    step_hz = rate_hz / (2 * count * block)
    cosines = _cosines(count, min(count, math.ceil(2 * WANDER_HZ / step_hz)))
    passed = cosines / (1 + (np.arange(len(cosines))[:, None] * step_hz / corner_hz) ** 8)

    baseline_uv = coarse_uv @ cosines.T @ passed
    for _ in range(3):
        waves_uv = coarse_uv - baseline_uv
        level_uv = np.sort(waves_uv)[:, count // 2, None]
        baseline_uv += waves_uv.clip(level_uv - _WAVE_UV, level_uv + _WAVE_UV) @ cosines.T @ passed

    knots_uv = np.hstack([baseline_uv[:, :1], baseline_uv, baseline_uv[:, [-1, -1]]])
    ramp = np.arange(block) / block
    lines_uv: Floats = np.stack([knots_uv[:, :-1], knots_uv[:, 1:]], axis=2) @ np.array([1 - ramp, ramp])
    return lines_uv.reshape(leads, -1)[:, block // 2 : block // 2 + length]


@lru_cache(maxsize=8)
def _cosines(length: int, count: int) -> Floats:
    """The slowest rows of the orthonormal cosine transform, which mirrors a signal at both ends."""
    rows = np.cos(np.pi * np.outer(np.arange(count), np.arange(length) + 0.5) / length)
    unit_rows: Floats = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return unit_rows
