"""Global wave boundaries of the median beat."""

import numpy as np

from ecgderive.analysis.beats.filters import smoothed
from ecgderive.analysis.beats.median import BEFORE, Template
from ecgderive_schemas.beats import Boundaries
from ecgderive_schemas.leads import INDEPENDENT


def delineate(template: Template) -> Boundaries:
    beat = template.signals.pick(INDEPENDENT)
    fast = smoothed(np.linalg.norm(np.gradient(smoothed(beat, 3), axis=1), axis=0), 3)
    slow = np.linalg.norm(np.gradient(smoothed(smoothed(beat, 11), 11), axis=1), axis=0)

    def span(speed: np.ndarray, start: int, end: int, share: float) -> tuple[float, float]:
        part = speed[max(start, 0) : max(end, start + 2, 2)]
        above = np.flatnonzero(part >= share * part.max()) + max(start, 0) - BEFORE
        return 2.0 * above[0], 2.0 * above[-1]

    onset, end = span(fast, BEFORE - 50, BEFORE + 55, 0.09)
    _, t_end = span(slow, BEFORE + int(end / 2) + 30, BEFORE + int(min(template.rr_ms * 0.3, 300)), 0.3)
    p_onset, p_end = span(
        slow, BEFORE - int(min(template.rr_ms * 0.18, 150)), BEFORE + int(onset / 2) - 14, 0.4
    )
    return Boundaries(p_onset_ms=p_onset, p_end_ms=p_end, qrs_onset_ms=onset, qrs_end_ms=end, t_end_ms=t_end)
