"""Finds the calibration pulse that some carts append to the samples."""

from collections.abc import Sequence

import numpy as np

from ecgderive_schemas import Signals

_LONGEST_S = 2.0
_HEIGHTS_UV = np.array([250.0, 500.0, 1000.0, 2000.0])


def samples_before_pulse(signals: Signals, basis: Sequence[str]) -> int:
    """How many samples are ECG: all, unless every lead ends in the same synthetic rectangle."""
    length = signals.samples_uv.shape[1]
    rows = [signals.leads.index(name) for name in basis]
    tail = signals.samples_uv[rows, -round(_LONGEST_S * signals.rate_hz) :]
    steps = np.diff(tail)
    still = (steps == 0).all(axis=0)
    if still.sum() < 0.1 * signals.rate_hz:
        return length
    # The rectangle's edges are single steps between stretches in which no lead moves.
    changes = np.flatnonzero(~still)
    busy = changes[1:][np.diff(changes) < 0.02 * signals.rate_hz]
    start = busy[-1] + 1 if len(busy) else 0
    edges = np.abs(steps[:, changes[changes >= start]])
    heights = np.median(edges, axis=0) if edges.size else np.empty(0)
    calibrated = np.isclose(heights[:, None], _HEIGHTS_UV, rtol=0.05).any(axis=1)
    alike = np.isclose(edges, heights, rtol=0.02).all(axis=0)
    if not len(busy) or not (calibrated & alike).any():
        return length
    return int(length - tail.shape[1] + start)
