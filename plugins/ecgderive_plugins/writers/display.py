"""Prepares signals for the eye. Nothing here reaches a stored sample or a measurement."""

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas import Signals
from ecgderive_schemas.base import Floats

WANDER_HZ = 0.5

_COARSE_HZ = 25
_WAVE_UV = 50


def for_display(signals: Signals, seconds: float = 10, heart_rate_bpm: float | None = None) -> Signals:
    """The first `seconds`, less baseline wander. Noise and pacing spikes stay, and so do gaps."""
    samples_uv = signals.samples_uv[:, : round(seconds * signals.rate_hz)]
    # The corner has to stay well under the heart rate, or the beats themselves would be bent.
    corner_hz = min(WANDER_HZ, 0.6 * heart_rate_bpm / 60) if heart_rate_bpm else WANDER_HZ
    steady_uv = samples_uv - _baseline(bridged(samples_uv), signals.rate_hz, corner_hz)
    return Signals(signals.leads, steady_uv, signals.rate_hz)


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


def _baseline(samples_uv: Floats, rate_hz: float, corner_hz: float) -> Floats:
    """A zero-phase low-pass, repeated with the waves cut down so that they do not drag it along."""
    leads, length = samples_uv.shape
    block = max(1, min(round(rate_hz / _COARSE_HZ), length))
    count = length // block
    coarse_uv = samples_uv[:, : count * block].reshape(leads, count, block) @ np.full(block, 1 / block)
    gain = 1 / (1 + (np.fft.rfftfreq(2 * count, block / rate_hz) / corner_hz) ** 8)

    def smoothed(rows: Floats) -> Floats:
        return np.fft.irfft(np.fft.rfft(np.hstack([rows, rows[:, ::-1]])) * gain)[:, :count]

    baseline_uv = smoothed(coarse_uv)
    for _ in range(3):
        waves_uv = coarse_uv - baseline_uv
        level_uv = np.partition(waves_uv, count // 2)[:, [count // 2]]
        baseline_uv += smoothed(np.clip(waves_uv, level_uv - _WAVE_UV, level_uv + _WAVE_UV))

    knots_uv = np.hstack([baseline_uv[:, :1], baseline_uv, baseline_uv[:, [-1, -1]]])
    ramp = np.arange(block) / block
    lines_uv: Floats = np.stack([knots_uv[:, :-1], knots_uv[:, 1:]], axis=2) @ np.array([1 - ramp, ramp])
    return lines_uv.reshape(leads, -1)[:, block // 2 : block // 2 + length]
