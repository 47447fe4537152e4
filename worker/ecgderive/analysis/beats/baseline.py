"""Estimates the baseline under each beat, from one flat point of every beat."""

import numpy as np
from scipy.linalg import solve_banded

from ecgderive.analysis.beats.filters import Indices, Mask, samples_in, windows
from ecgderive_schemas.base import Floats

KNOT_WIDTH = samples_in(20)
"""One cycle of 50 Hz, so that hum does not move the baseline."""


class Baseline:
    """A natural cubic spline that runs straight on at both ends. Unlike a high-pass, it leaves ST alone.

    `scipy.interpolate` has the same spline, but would cost each process 13 MB.
    """

    def __init__(self, samples_uv: Floats, missing: Mask, knots: Indices) -> None:
        self._knots = np.unique(knots[knots >= 0] if knots.max() >= 0 else 0)
        levels = windows(samples_uv, self._knots, KNOT_WIDTH // 2, KNOT_WIDTH // 2 - 1).mean(axis=2)
        known = ~missing[:, self._knots]
        for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
            levels[row] = np.interp(self._knots, self._knots[known[row]], levels[row, known[row]])
        self._pieces = _natural_spline(self._knots, levels.astype(np.float64))

    def at(self, times: Floats) -> Floats:
        """Returns the baseline at these times, in samples, with the leads as a first axis."""
        piece = np.searchsorted(self._knots, times, "right")
        past = times - self._knots[np.maximum(piece - 1, 0)]
        levels: Floats = self._pieces[0].take(piece, axis=1)
        for coefficients in self._pieces[1:]:
            levels *= past
            levels += coefficients.take(piece, axis=1)
        return levels


def _natural_spline(knots: Indices, levels: Floats) -> Floats:
    """Returns 4 powers x leads x pieces, the cube first. Piece 0 lies before the first knot."""
    pieces = np.zeros((4, len(levels), len(knots) + 1))
    cubes, squares, slopes, constants = pieces
    constants[:, 0], constants[:, 1:] = levels[:, 0], levels
    if len(knots) > 1:
        spans = np.diff(knots)
        chords = np.diff(levels) / spans
        if len(knots) > 2:
            bands = np.array([spans[:-1], 2 * (spans[:-1] + spans[1:]), spans[1:]], dtype=np.float64)
            squares[:, 2:-1] = solve_banded((1, 1), bands, 3 * np.diff(chords).T, check_finite=False).T
        left, right = squares[:, 1:-1], squares[:, 2:]
        cubes[:, 1:-1] = (right - left) / (3 * spans)
        slopes[:, 1:-1] = chords - spans * (2 * left + right) / 3
        slopes[:, 0], slopes[:, -1] = slopes[:, 1], chords[:, -1] + spans[-1] * left[:, -1] / 3
    return pieces
