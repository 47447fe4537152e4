"""Recognises two electrodes that changed places.

The leads of a real torso vary together in a typical way, whatever the heart does. A linear score on
the matrix logarithm of their covariance says how typical a beat is, and a swap is suspected where
undoing it would raise that score.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from ecgderive_schemas import Beats, Signals
from ecgderive_schemas.base import Floats
from ecgderive_schemas.beats import MedianBeat
from ecgderive_schemas.leads import INDEPENDENT

Swap = tuple[str, str]

SWAPS: tuple[Swap, ...] = (
    ("RA", "LA"),
    ("RA", "LL"),
    ("LA", "LL"),
    ("V1", "V2"),
    ("V2", "V3"),
    ("V3", "V4"),
    ("V4", "V5"),
    ("V5", "V6"),
    ("V1", "V3"),
)
WEIGHTS_FILE = "swap_weights.json"
VIEWS = {"p": 3e-3, "qrs": 1e-3, "st_t": 1e-3, "qrs_slope": 1e-3, "whole": 1e-4}
"""The covariances that are looked at, each with the share of its power that is taken for noise."""

_ONE_WAVEFORM = 0.995
"""In patients, the strongest direction was not seen to hold more than 98 % of the power."""
_ELECTRODES = ("RA", "LA", "LL", *INDEPENDENT[2:])
# With aVF, scaled, in place of II the frontal axes are orthonormal. Every swap is then a reflection,
# and commutes with the logarithm: one decomposition serves all of them.
_AXES = np.eye(len(INDEPENDENT))
_AXES[1, :2] = np.array([-1, 2]) / np.sqrt(3)


def reflections() -> Floats:
    """What no swap, and then each of `SWAPS`, does to a beat in the axes of `features`."""
    axes = np.zeros((len(INDEPENDENT), len(_ELECTRODES)))
    axes[:2, :3] = [[-1, 1, 0], [-1, 0, 1]]
    axes[2:, :3] = -1 / 3
    axes[2:, 3:] = np.eye(len(axes) - 2)
    axes = _AXES @ axes
    orders = [_ELECTRODES, *([{a: b, b: a}.get(each, each) for each in _ELECTRODES] for a, b in SWAPS)]
    back = np.linalg.pinv(axes)
    return np.array([axes[:, [_ELECTRODES.index(each) for each in order]] @ back for order in orders])


def features(beats: Beats, median: MedianBeat) -> Floats:
    """Views x axes x axes. They do not depend on gain or sampling rate."""
    waves = median.boundaries
    rr_ms = 1000 * float(np.median(np.diff(beats.times_s))) if len(beats.times_s) > 1 else 1000
    # P is looked for where it usually is: that works as well as its boundaries, and needs none.
    p_onset_ms = waves.qrs_onset_ms - min(max(0.27 * rr_ms, 120), 240)
    t_end_ms = waves.qrs_onset_ms + 400 * (rr_ms / 1000) ** 0.5 if waves.t_end_ms is None else waves.t_end_ms
    areas = np.cumsum(_AXES @ median.signals.pick(INDEPENDENT), axis=1)

    def means(start_ms: float, end_ms: float, count: int) -> Floats:
        edges = (
            (median.fiducial_ms + np.linspace(start_ms, end_ms, count + 1)) * median.signals.rate_hz / 1000
        )
        edges = edges.clip(0, areas.shape[1] - 1.001)
        whole = edges.astype(np.intp)
        return np.diff(areas[:, whole] + (edges - whole) * (areas[:, whole + 1] - areas[:, whole]))

    p = means(p_onset_ms, waves.qrs_onset_ms - 10, 16)
    qrs = means(waves.qrs_onset_ms, waves.qrs_end_ms, 32)
    views = {
        "p": _covariance(p - (p[:, :1] + p[:, -1:]) / 2),
        "qrs": _covariance(qrs),
        "st_t": _covariance(means(waves.qrs_end_ms, max(t_end_ms, waves.qrs_end_ms + 80), 16)),
        "qrs_slope": _covariance(np.diff(qrs)),
    }
    views["whole"] = (0.1 * views["p"] + views["qrs"] + 0.5 * views["st_t"] + 0.5 * views["qrs_slope"]) / 2.1
    powers, directions = np.linalg.eigh([views[name] for name in VIEWS])
    logarithms = np.log(powers + np.array(list(VIEWS.values()))[:, None])
    result: Floats = directions * logarithms[:, None] @ directions.swapaxes(1, 2)
    return result


def contrasts(weights: Floats) -> Floats:
    """Swaps x flattened features: by how much undoing each swap raises the score with these weights."""
    mirrors = reflections()[1:, None]
    return (mirrors @ weights @ mirrors - weights).reshape(len(SWAPS), -1)


def likeliest(beats: Beats, median: MedianBeat) -> tuple[Swap, float]:
    """The swap that would explain the median beat best, and its score."""
    scores = shipped_contrasts() @ features(beats, median).ravel()
    return SWAPS[scores.argmax()], float(scores.max())


def is_simulated(beat: Signals) -> bool:
    """A patient simulator scales one waveform into every lead, which says nothing about a torso."""
    powers = np.linalg.eigvalsh(_covariance(beat.samples_uv))
    return bool(powers.max() > _ONE_WAVEFORM)


def _covariance(wave: Floats) -> Floats:
    products = wave @ wave.T
    return products / max(float(np.trace(products)), 1e-9)


@cache
def shipped_contrasts() -> Floats:
    weights = json.loads(files(__package__).joinpath(WEIGHTS_FILE).read_bytes())["weights"]
    return contrasts(np.array([weights[name] for name in VIEWS]))
