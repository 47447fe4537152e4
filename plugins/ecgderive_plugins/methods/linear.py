"""Applies a fixed matrix, with or without offsets: derived samples are exactly matrix x recorded samples."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas import Beats, Derivation, Matrix, Signals
from ecgderive_schemas.base import Floats
from ecgderive_schemas.signals import in_blocks


def product(coefficients: Floats, samples_uv: Floats) -> Floats:
    """Returns `coefficients @ samples_uv`, missing only where an input with a weight is missing."""
    missing = np.isnan(samples_uv)
    if not missing.any():
        return coefficients @ samples_uv
    derived: Floats = coefficients @ np.where(missing, 0.0, samples_uv)
    derived[(coefficients != 0) @ missing] = np.nan
    return derived


def transform(matrix: Matrix, signals: Signals) -> Signals:
    """Returns the matrix's output leads, offsets included."""
    length = signals.length
    samples_uv = np.empty((len(matrix.outputs), length))
    for block in in_blocks(length, len(matrix.inputs)):
        part = Signals(signals.leads, signals.samples_uv[:, block], signals.rate_hz)
        samples_uv[:, block] = product(matrix.array, part.pick(matrix.inputs))
    if matrix.offsets_uv:
        samples_uv += np.array(matrix.offsets_uv)[:, None]
    return Signals(matrix.outputs, samples_uv, signals.rate_hz)


def apply(matrix: Matrix, ecg: Signals, beats: Beats) -> Derivation:
    median = derived_median(matrix, matrix.array, beats)
    if len(in_blocks(ecg.length, len(matrix.inputs))) > 1:
        return _OnDemand.of(matrix, ecg, median)
    samples_uv = transform(matrix, ecg).samples_uv
    return Derivation(matrix.outputs, samples_uv, ecg.rate_hz, matrix, matrix.array, median)


class _OnDemand(Derivation):
    """A long recording's derived leads. Whole, they would take more memory than the recording.

    `length` and `at` do without them; `samples_uv` computes them when it is first read.
    """

    _source: Signals

    @classmethod
    def of(cls, matrix: Matrix, source: Signals, median: Signals | None) -> "_OnDemand":
        no_samples = transform(matrix, Signals(source.leads, source.at(slice(0)), source.rate_hz)).samples_uv
        derived = cls(matrix.outputs, no_samples, source.rate_hz, matrix, matrix.array, median)
        del vars(derived)["samples_uv"]
        vars(derived)["_source"] = source
        return derived

    @cached_property
    def samples_uv(self) -> Floats:
        return transform(self.matrix, self._source).samples_uv

    @property
    def length(self) -> int:
        return super().length if "samples_uv" in vars(self) else self._source.length

    def at(self, samples: slice | NDArray[np.intp]) -> Floats:
        if "samples_uv" in vars(self):
            return super().at(samples)
        recorded_uv = self._source.at(samples)
        part = Signals(self._source.leads, recorded_uv.reshape(len(recorded_uv), -1), self.rate_hz)
        return transform(self.matrix, part).samples_uv.reshape(len(self.leads), *recorded_uv.shape[1:])


def derived_median(matrix: Matrix, coefficients: Floats, beats: Beats) -> Signals | None:
    """Returns the median beat of the output leads, or None if there is no median beat."""
    if not beats.median:
        return None
    # The median beat is zeroed before QRS, which takes any offset out again.
    beat = beats.median.signals
    return Signals(matrix.outputs, coefficients @ beat.pick(matrix.inputs), beat.rate_hz)
