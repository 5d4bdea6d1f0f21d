"""The improved MOGA (Li 2007, chapter 4): K-MOGA, with predicted optima that join each generation.

A conventional MOGA on the models finds the predicted optima. Of those whose interval overlaps a neighbour's, the one
of greatest entropy is taken, again and again until none is left. Kriging's variance does not depend on the results,
so all are chosen before any is simulated, and they can run side by side.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.arrays import Floats, Mask
from ...data.ranking import leading
from ...surrogates.posterior import Posterior
from ..protocol import Context
from .generation import Generation
from .k_moga import KMoga, interval_widths

_GENERATIONS = 30
"""For the search on the models, which starts from the population."""


@dataclass(frozen=True)
class ImprovedMoga(KMoga):
    """It has the options of `KMoga`."""

    _converged_share: ClassVar[float] = 0.7

    def _guests(self, context: Context[Generation], now: Generation, most: int, rng: np.random.Generator) -> Floats:
        if (posterior := self._posterior(context, now)) is None:
            return now.members[:0]
        u = now.members
        for _ in range(_GENERATIONS):
            u = self._next(context, u, *posterior.evaluate(u), u[:0], rng)
        u = np.unique(u[leading(*posterior.evaluate(u))], axis=0)
        return constrained_entropy(posterior, u, context.gate.opens(u), most)


def constrained_entropy(posterior: Posterior, optima: Floats, unseen: Mask, most: int) -> Floats:
    """Up to `most` of the `unseen` predicted optima, by eq. 4.2.

    A point multiplies det(R) by its variance given the others, so the greatest entropy is the greatest variance.
    """
    chosen, unseen = optima[:0], unseen.copy()
    costs = posterior.evaluate(optima)[0]
    while len(chosen) < most and unseen.any():
        intervals = interval_widths(posterior, optima) * unseen[:, None]
        if not len(doubtful := np.flatnonzero(unseen & overlapping(costs, intervals))):
            break
        best = doubtful[np.log(intervals[doubtful]).sum(axis=1).argmax()]
        chosen, unseen[best] = np.vstack([chosen, optima[best]]), False
        posterior = posterior.condition(optima[[best]])
    return chosen


def overlapping(costs: Floats, intervals: Floats) -> Mask:
    """Which points' intervals overlap those of an adjacent point along some objective (eq. 4.1). A lone point does."""
    overlaps = np.full(len(costs), len(costs) == 1)
    for cost, interval in zip(costs.T, intervals.T, strict=True):
        order = np.argsort(cost, kind="stable")
        pairs = (interval[order[1:]] + interval[order[:-1]]) / 2 > np.diff(cost[order])
        overlaps[order[1:]] |= pairs
        overlaps[order[:-1]] |= pairs
    return overlaps
