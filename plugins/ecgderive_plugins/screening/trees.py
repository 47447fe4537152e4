"""Sums of decision trees in numpy, with the effect of each feature on each sum."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecgderive_schemas.base import Floats

_UNKNOWN = -1e9
"""Stands for NaN, so that an unknown value takes the lower branch of every split."""


def filled(values: Floats) -> NDArray[np.float32]:
    """Returns feature values as the trees compare them, in fitting and in use."""
    return np.where(np.isnan(values), _UNKNOWN, values).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Trees:
    """Each array is targets x trees x nodes. The children of node n are 2n + 1 and, if above, 2n + 2.

    Every tree is complete. Below an early leaf, all nodes repeat that leaf's value.
    """

    feature: NDArray[np.int16]
    threshold: NDArray[np.float32]
    value: NDArray[np.float32]
    """The mean output of the fitted ECGs that reach each node, the leaves included."""

    def explain(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns each target's sum, and targets x features of effects.

        Each step down a tree changes the node value, and that change is credited to the feature that
        decided the step. So a target's effects add up to its sum less the sum of the roots.
        """
        known = filled(values)
        targets, trees, _ = self.feature.shape
        first_effect = np.arange(0, targets * len(known), len(known)).repeat(trees)
        node, value = np.arange(targets * trees), self.value[:, :, 0].ravel()
        effects = np.zeros(targets * len(known))
        for features, thresholds, child_values in self._levels:
            feature = features.take(node).astype(np.intp)
            node = 2 * node + (known.take(feature) > thresholds.take(node))
            before, value = value, child_values.take(node)
            effects += np.bincount(first_effect + feature, value - before, len(effects))
        return value.reshape(targets, trees).sum(axis=1, dtype=np.float64), effects.reshape(targets, -1)

    @cached_property
    def _levels(self) -> list[tuple[NDArray[np.int16], NDArray[np.float32], NDArray[np.float32]]]:
        """For each depth, the splits of all trees and their children's values, in adjacent memory."""
        nodes = [slice(2**depth - 1, 2 * 2**depth - 1) for depth in range(self.value.shape[2].bit_length())]
        return [
            (self.feature[..., own].ravel(), self.threshold[..., own].ravel(), self.value[..., below].ravel())
            for own, below in pairwise(nodes)
        ]
