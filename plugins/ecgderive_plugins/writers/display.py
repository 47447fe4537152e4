"""Prepares signals for the eye. Nothing here reaches a stored sample or a measurement."""

import numpy as np

from ecgderive_schemas.base import Floats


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
