"""How much of the median beat survives the round trip from eight leads to a VCG and back (Man et al.)."""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from ecgderive_plugins import registry
from ecgderive_schemas import Derivation, Signals
from ecgderive_schemas.base import Floats
from ecgderive_schemas.leads import INDEPENDENT

COVARIANCE_FILE = "lead_covariance.json"


def through_dower(beat: Signals) -> Signals:
    """The beat after the inverse Dower matrix and then Dower's.

    A regression matrix such as Kors's is not the inverse of a lead field: through it and its
    pseudo-inverse an ordinary ECG keeps under half of its variance. So this pair serves for all.
    """
    there, back = registry.matrix("inverse-dower"), registry.matrix("dower")
    vcg = Signals(there.outputs, there.array @ beat.pick(there.inputs), beat.rate_hz)
    return Signals(back.outputs, back.array @ vcg.pick(back.inputs), beat.rate_hz)


def through_own(beat: Signals, vcg: Derivation) -> Signals | None:
    """The beat after the matrix M in effect and its best linear inverse, C Mᵀ (M C Mᵀ)⁻¹."""
    standard = Signals(INDEPENDENT, np.eye(len(INDEPENDENT)), beat.rate_hz).twelve()
    if not standard.has(vcg.matrix.inputs):
        return None
    there = vcg.coefficients @ standard.pick(vcg.matrix.inputs)
    if not np.isfinite(there).all():
        return None
    shared = _covariance() @ there.T
    back = shared @ np.linalg.pinv(there @ shared, hermitian=True)
    return Signals(INDEPENDENT, back @ there @ beat.pick(INDEPENDENT), beat.rate_hz)


def r2(beat: Signals, rebuilt: Signals | None) -> float | None:
    """The squared correlation over all leads together, about the beat's own zero level."""
    if rebuilt is None:
        return None
    recorded = beat.pick(rebuilt.leads)
    energy = np.vdot(recorded, recorded) * np.vdot(rebuilt.samples_uv, rebuilt.samples_uv)
    return min(float(np.vdot(recorded, rebuilt.samples_uv) ** 2 / energy), 1.0) if energy > 0 else None


def lead_errors_uv(beat: Signals, rebuilt: Signals) -> dict[str, float]:
    errors = np.sqrt(np.mean((beat.pick(rebuilt.leads) - rebuilt.samples_uv) ** 2, axis=1))
    return dict(zip(rebuilt.leads, errors.round(1).tolist(), strict=True))


@cache
def _covariance() -> Floats:
    stored = json.loads(files(__package__).joinpath(COVARIANCE_FILE).read_bytes())
    order = [stored["leads"].index(lead) for lead in INDEPENDENT]
    return np.array(stored["covariance"])[np.ix_(order, order)]
