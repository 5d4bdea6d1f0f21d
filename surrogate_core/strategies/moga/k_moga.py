"""K-MOGA (Li 2007, chapter 3): MOGA, with kriging standing in for the simulator where that changes no dominance.

The measure is the MMD, the least distance between a non-dominated and a dominated member. A member is simulated
if its prediction interval, with that of another member, could bridge this distance along some objective.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from ...base.arrays import Floats, Mask
from ...data.ranking import leading
from ...surrogates.fit import fit
from ...surrogates.posterior import Posterior
from ...surrogates.recipe import Recipe
from ..protocol import Context
from .generation import Generation
from .moga import STEADY, Moga

MOST_ROWS = 600
"""Past this many rows, a refit of every output would take seconds."""
_FLAT = 0.1
"""The count of simulations is flat when a generation adds no more than this share of the population."""
_EXACT = 1e-4
"""An interval under this share of an objective's range counts as none, since it is only the nugget's."""


@dataclass(frozen=True)
class KMoga(Moga):
    """It has the options of `Moga`, and the `kernel` of its models. The paper's is "exponential"."""

    kernel: Literal["auto", "exponential", "gaussian", "matern32", "matern52"] = "auto"

    def _posterior(self, context: Context[Generation], now: Generation) -> Posterior | None:
        if context.history.done.sum() < 3:
            return None
        problem = context.problem
        posterior = fit(problem, context.history, Recipe.for_search(problem, MOST_ROWS, kernel=self.kernel), now.models)
        now.models = posterior.hyperparameters
        return posterior

    def _converged(self, now: Generation) -> bool:
        """The rule of MOGA, and a count of simulations that has become flat."""
        return super()._converged(now) and now.rows[-1] - now.rows[0] <= _FLAT * self.population * STEADY

    def _judge(self, context: Context[Generation], now: Generation) -> tuple[Floats, Floats]:
        return self._mixed(context, now, self._posterior(context, now))

    def _mixed(
        self, context: Context[Generation], now: Generation, posterior: Posterior | None
    ) -> tuple[Floats, Floats]:
        """Costs and violation: the simulator's where a member has a row, and else the models'."""
        costs, violation = super()._judge(context, now)
        if posterior and (unseen := context.gate.rows_of(now.members) < 0).any():
            costs[unseen], violation[unseen] = posterior.evaluate(now.members[unseen])
        return costs, violation

    def _screen(self, context: Context[Generation], now: Generation) -> Floats:
        if (posterior := self._posterior(context, now)) is None:
            return super()._screen(context, now)
        costs, violation = self._mixed(context, now, posterior)
        unseen = context.gate.rows_of(now.members) < 0
        intervals = interval_widths(posterior, now.members) * unseen[:, None]
        intervals[intervals < _EXACT * np.ptp(costs[np.isfinite(violation)], axis=0)] = 0.0
        distance = mmd(costs, violation)
        doubtful = np.any([select(*pair) for pair in zip(intervals.T, distance, strict=True)], axis=0)
        wanted = doubtful | _undecided(posterior, now.members) | (violation > 0).all()
        return np.asarray(now.members[unseen & wanted])


def interval_widths(posterior: Posterior, u: Floats) -> Floats:
    """The widths (k, objectives) of the 95% prediction intervals: four standard deviations (eq. 2.12)."""
    predictions = ((each.transform, *each.model.predict(u, return_std=True)) for each in posterior.objectives)
    return np.column_stack([transform.span(mean + 2 * std, 4 * std) for transform, mean, std in predictions])


def mmd(costs: Floats, violation: Floats) -> Floats:
    """The least distance between the non-dominated and the dominated points, projected on each objective (eq. 3.1).

    Objectives are scaled to their ranges first. Where no point is dominated, the two nearest ones stand in.
    """
    ahead = leading(costs, violation)
    behind = ~ahead & (violation <= 0)
    ours, theirs = costs[ahead], costs[behind if behind.any() else ahead]
    if not ahead.any():
        return np.zeros(costs.shape[1])
    ranges = np.ptp(costs[violation <= 0], axis=0)
    ranges = np.where(ranges > 0, ranges, 1.0)
    apart = cdist(ours / ranges, theirs / ranges)
    i, j = np.unravel_index(np.where(apart > 0, apart, np.inf).argmin(), apart.shape)
    return np.asarray(np.abs(ours[i] - theirs[j]))


def select(intervals: Floats, distance: float) -> Mask:
    """Which points to simulate for one objective, by shrinking, sorting and selecting (section 3.3.3)."""
    simulated = intervals > 2 * distance
    shrunk = np.flatnonzero((intervals > 0) & ~simulated)
    order = shrunk[np.argsort(-intervals[shrunk], kind="stable")]
    simulated[order[:-1]] = intervals[order[:-1]] + intervals[order[1:]] > 2 * distance
    return simulated


def _undecided(posterior: Posterior, u: Floats) -> Mask:
    """Which points have a limit within the prediction interval of its output."""
    undecided = np.zeros(len(u), dtype=bool)
    for each in posterior.constraints:
        mean, std = each.model.predict(u, return_std=True)
        undecided |= np.abs(mean[:, None] - each.limits).min(axis=1) < 2 * std
    return undecided
