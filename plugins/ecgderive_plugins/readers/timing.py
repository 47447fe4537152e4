"""Puts leads on one time base, and refuses those that were recorded one after another."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecgderive_plugins.readers import limits
from ecgderive_plugins.readers.channels import Channel
from ecgderive_plugins.readers.values import timestamp
from ecgderive_schemas import Signals, UnusableEcg
from ecgderive_schemas.base import Floats
from ecgderive_schemas.leads import LIMB

NOT_SIMULTANEOUS = (
    "the leads were not recorded at the same time (a sequential layout such as 4x3), so they cannot "
    "give a VCG; set the cart to export all leads simultaneously and at full length"
)


def align(channels: Mapping[str, Channel], basis: Sequence[str], rate_hz: float) -> Signals:
    """On the sampling instants of the earliest lead of `basis`. Leads from another time are left out."""
    origin_s = min(channels[name].start_s for name in basis)
    starts = {name: (each.start_s - origin_s) * rate_hz for name, each in channels.items()}
    ends = {name: starts[name] + len(each.samples_uv) for name, each in channels.items()}
    length = max(len(channels[name].samples_uv) for name in basis)
    if not min(ends[name] for name in basis) - max(starts[name] for name in basis) > 0.55 * length:
        raise UnusableEcg(NOT_SIMULTANEOUS)
    limits.require_duration(length / rate_hz)
    names = [name for name in channels if min(ends[name], length) - max(starts[name], 0) > 0.55 * length]
    limits.require_size(len(names), length)
    if any(name in LIMB and starts[name] >= 0.9 * length for name in channels):
        raise UnusableEcg(NOT_SIMULTANEOUS)
    rows = np.full((len(names), length), np.nan)
    for row, name in zip(rows, names, strict=True):
        shift = round(starts[name])
        samples = _delayed(channels[name].samples_uv, starts[name] - shift)[max(-shift, 0) : length - shift]
        row[max(shift, 0) :][: len(samples)] = samples
    return Signals(tuple(names), rows, rate_hz)


def offsets_s(timestamps: Sequence[str]) -> list[float]:
    """Each from the first. Timestamps that are all alike need not be valid."""
    if len(set(timestamps)) <= 1:
        return [0.0] * len(timestamps)
    moments = [moment for text in timestamps if (moment := timestamp(text))]
    if len(moments) < len(timestamps) or len({moment.tzinfo is None for moment in moments}) > 1:
        raise UnusableEcg(
            "the leads have different start times, some invalid, so they may not have been recorded at the "
            "same time; check the sender's export"
        )
    return [(moment - moments[0]).total_seconds() for moment in moments]


def _delayed(samples: Floats, fraction: float) -> Floats:
    """Delays by up to half a sample either way, with a Lagrange filter of order 6."""
    if abs(fraction) < 1e-3:
        return samples
    taps = range(-3, 4)
    weights = [np.prod([(fraction - m) / (k - m) for m in taps if m != k]) for k in taps]
    delayed = np.convolve(np.pad(samples, 3, "reflect", reflect_type="odd"), weights, "valid")
    # Beside a gap the filter has too few samples, and the nearest one is the best there is.
    return np.where(np.isnan(delayed), samples, delayed)


def require_simultaneous(signals: Signals, basis: Sequence[str]) -> None:
    """Finds a sequential layout that its file does not declare."""
    if _takes_turns(signals, basis) or _limb_columns_differ(signals):
        raise UnusableEcg(NOT_SIMULTANEOUS)


def _takes_turns(signals: Signals, basis: Sequence[str]) -> bool:
    """Each column of the printout has signal in its own stretch, and padding or a constant elsewhere."""
    length = signals.samples_uv.shape[1]
    stretches = []
    for name in basis:
        steps = np.diff(signals.samples_uv[signals.leads.index(name)])
        moving = np.flatnonzero(np.abs(steps) > 0)
        if len(moving) > 0.01 * length and 0.1 * length < moving[-1] - moving[0] < 0.55 * length:
            stretches.append((moving[0], moving[-1]))
    if 2 * len(stretches) < len(basis):
        return False
    return bool(min(end for _, end in stretches) - max(start for start, _ in stretches) < 0.05 * length)


def _limb_columns_differ(signals: Signals) -> bool:
    """I, II, III agree with each other, and so do aVR, aVL, aVF, yet the two show different beats."""
    if not signals.has(LIMB):
        return False
    rows = [signals.leads.index(name) for name in LIMB]
    limb = np.nan_to_num(signals.samples_uv[rows, : round(10 * signals.rate_hz)], posinf=0, neginf=0)
    if not limb.size or np.abs(limb).max() > 1e9:
        return False
    limb -= limb.mean(axis=1, keepdims=True)
    bipolar, augmented = limb[:3], limb[3:]
    for column, signs in ((bipolar, (1, -1, 1)), (augmented, (1, 1, 1))):
        if not np.sum((signs @ column) ** 2) < 0.01 * np.sum(column**2):
            return False
    weights = np.linalg.lstsq(bipolar[:2] @ bipolar[:2].T, bipolar[:2] @ augmented.T)[0]
    return bool(np.sum((augmented - weights.T @ bipolar[:2]) ** 2) > 0.1 * np.sum(augmented**2))
