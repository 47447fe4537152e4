"""Finds QRS complexes in all leads at once, and the family of like ones that is the patient's own."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from ecgderive.analysis.beats.filters import RATE_HZ, Indices, Mask, middle, smoothed, windows
from ecgderive_schemas import Signals
from ecgderive_schemas.base import Floats
from ecgderive_schemas.leads import INDEPENDENT

_STEP = 4
_RATE_HZ = RATE_HZ // _STEP


@dataclass(frozen=True)
class Complexes:
    samples: Indices
    dominant: Mask
    trust: Floats


def detect(signals: Signals) -> Complexes | None:
    fine = smoothed(signals.pick(INDEPENDENT), 9)
    coarse = fine[:, ::_STEP]
    band = coarse - smoothed(coarse, 7)
    envelopes = np.sqrt(np.maximum(smoothed(band**2, 11), 0))
    count = envelopes.shape[1]
    blocks = np.arange(0, max(count - _RATE_HZ, 1), 2 * _RATE_HZ)
    peak = middle(np.maximum.reduceat(envelopes, blocks, axis=1))
    floor = np.sort(envelopes[:, ::3])[:, count // 15]
    trust = np.clip((peak / (floor + 1) - 2) / 4, 0.01, 1) * (peak > 4)
    if not trust.any():
        return None
    scaled = np.minimum(np.maximum(envelopes - floor[:, None], 0) / (peak - floor + 1)[:, None], 1.5)
    energy = smoothed(trust @ scaled / trust.sum(), 5)
    peaks, _ = signal.find_peaks(energy, height=0.35, distance=0.22 * _RATE_HZ)
    if not peaks.size or trust.max() < 0.2:
        return None
    shapes = windows(coarse * (trust / (peak + 1))[:, None], peaks, 12, 12)
    shapes = (shapes - shapes.mean(axis=2, keepdims=True)).transpose(1, 0, 2).reshape(len(peaks), -1)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-9
    alike = shapes[:: len(peaks) // 64 + 1] @ shapes.T > 0.8
    dominant = alike[alike.sum(axis=1).argmax()]
    if not dominant.any():
        return None
    slope = np.gradient(fine, axis=1) * (trust / (peak + 1))[:, None]
    samples = peaks * _STEP
    template = windows(slope, samples[dominant], 40, 40).mean(axis=1)
    wide = np.lib.stride_tricks.sliding_window_view(windows(slope, samples, 52, 52), 81, axis=2)
    samples = samples + np.einsum("lbst,lt->bs", wide, template).argmax(axis=1) - 12
    return Complexes(np.clip(samples, 0, fine.shape[1] - 1), dominant, trust)
