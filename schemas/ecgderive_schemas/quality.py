"""How far a result can be trusted."""

from typing import Literal

from pydantic import Field

from ecgderive_schemas.base import Frozen

Grade = Literal["good", "doubtful", "unusable"]


class Flag(Frozen):
    code: str
    leads: tuple[str, ...] = ()
    """The leads concerned; for `electrode_swap`, the electrodes."""
    message: str
    """One sentence for the technician."""
    grade: Grade = "doubtful"
    """The best grade that an ECG with this flag can have."""


class Quality(Frozen):
    grade: Grade
    r2_ecg: float | None = None
    """Always through the Dower pair, and so comparable between matrices."""
    r2_own: float | None = None
    """The same through the chosen matrix and its best linear inverse."""
    lead_error_uv: dict[str, float] = {}
    """The RMS reconstruction error of each recorded lead."""
    flags: tuple[Flag, ...] = ()


class Thresholds(Frozen):
    """When each flag is raised: the `[quality]` table of the configuration."""

    min_r2_ecg: float = Field(default=0.80, ge=0, le=1)
    flat_uv: float = Field(default=20, ge=0)
    min_beats: int = Field(default=3, ge=1)
