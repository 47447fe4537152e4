"""Leads that were sampled together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas.base import Floats
from ecgderive_schemas.errors import UnusableEcg
from ecgderive_schemas.leads import CHEST, LIMB_FROM_I_II, STANDARD, listed

_SAMPLES_AT_ONCE = 500_000
"""4 MB: a whole resting ECG, and a small part of a long recording."""


def in_blocks(count: int, size: int) -> list[slice]:
    """Splits `count` rows or columns of `size` samples into blocks, so that working copies stay small."""
    step = max(_SAMPLES_AT_ONCE // max(size, 1), 1)
    return [slice(first, first + step) for first in range(0, max(count, 1), step)]


def interpolate_gaps(samples_uv: Floats) -> Floats:
    """Returns a copy with straight lines in place of missing samples, so that a filter can run over it.

    `samples_uv` is leads x samples. A lead with no sample at all becomes zeros.
    """
    filled_uv = np.array(samples_uv, dtype=np.float64, order="C")
    missing = ~np.isfinite(filled_uv)
    for row in np.flatnonzero(missing.any(axis=1)):
        gaps, known = np.flatnonzero(missing[row]), np.flatnonzero(~missing[row])
        filled_uv[row, gaps] = np.interp(gaps, known, filled_uv[row, known]) if known.size else 0
    return filled_uv


@dataclass(frozen=True, eq=False)
class Signals:
    """Named leads at one rate. `samples_uv` is leads x samples, with NaN where a sample is missing."""

    leads: tuple[str, ...]
    samples_uv: Floats
    rate_hz: float

    def __post_init__(self) -> None:
        if self.samples_uv.ndim != 2 or len(self.samples_uv) != len(self.leads):
            raise ValueError(f"{len(self.leads)} leads need as many rows, not shape {self.samples_uv.shape}")
        if len(set(self.leads)) != len(self.leads):
            raise ValueError(f"a lead is named twice in {self.leads}")

    def __getitem__(self, lead: str) -> Floats:
        row: Floats = self.pick([lead])[0]
        return row

    @property
    def length(self) -> int:
        """The number of samples in each lead."""
        return int(self.samples_uv.shape[1])

    @property
    def duration_s(self) -> float:
        return float(self.length / self.rate_hz)

    def at(self, samples: slice | NDArray[np.intp]) -> Floats:
        """Returns every lead at these samples. Of a long recording's derived leads it computes no more."""
        return self.samples_uv[:, samples]

    def has(self, leads: Sequence[str]) -> bool:
        return set(self.leads).issuperset(leads)

    def pick(self, leads: Sequence[str]) -> Floats:
        """Returns a copy of the named leads' rows, in the order asked for."""
        return self.samples_uv[_rows(tuple(self.leads), tuple(leads))]

    def only(self, leads: Sequence[str]) -> "Signals":
        return Signals(tuple(leads), self.pick(leads), self.rate_hz)

    def twelve(self) -> "Signals":
        """Returns the standard leads in their usual order. Absent limb leads are computed from I and II."""
        one, two = self.pick(("I", "II"))
        if not self.has(CHEST):
            self.pick(CHEST)  # raises, naming all that are absent
        rows = np.empty((len(STANDARD), len(one)))
        for row, lead in zip(rows, STANDARD, strict=True):
            a, b = LIMB_FROM_I_II.get(lead, (0, 0))
            row[:] = self.samples_uv[self.leads.index(lead)] if lead in self.leads else a * one + b * two
        return Signals(STANDARD, rows, self.rate_hz)


@lru_cache(maxsize=256)
def _rows(present: tuple[str, ...], wanted: tuple[str, ...]) -> NDArray[np.intp]:
    if missing := [lead for lead in wanted if lead not in present]:
        needed = f"; {listed(list(wanted))} are needed" if len(missing) < len(wanted) else ""
        raise UnusableEcg(f"the recording lacks {listed(missing)}{needed}")
    return np.array([present.index(lead) for lead in wanted], np.intp)
