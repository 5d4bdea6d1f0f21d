"""Multicriteria sampling under a cooling schedule (Turner, Campbell and Crawford 2003).

Over a cycle the weight moves from the variance, through the slope, to the predicted optimum. Points keep a small
distance from every row: the last criterion alone would ask for the same point again and again. A spline has no
variance of its own, so the squared distance from the nearest row stands in for it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..data.history import History
from ..goals.protocol import Goal
from ..kriging import KrigingModel
from ..sampling.greedy import greedy
from ..sampling.space_filling import Spacing
from ..spec.problem import Problem
from ..surrogates.fit import fit
from ..surrogates.posterior import Posterior
from ..surrogates.recipe import Recipe
from ..surrogates.spline import MOST_VARIABLES
from .candidates import PoolStrategy, landmark_pool, targets
from .protocol import Context, Proposal, WarmStarts

_EXPONENT_ROWS = 1200
"""Past this many rows, fitting the paper's exponent would take minutes, and the default kriging stands in."""
_APART = 0.25
"""The least distance of a new point from the rows, as a share of the greatest possible one, against repeats."""


def weights(s: float, slope: float) -> tuple[float, float, float]:
    """Those of variance, slope and optimality as s runs from 0 to 1: a quadratic Bezier basis."""
    return (1 - s) ** 2, slope * s * (1 - s), s**2


@dataclass
class CoolingState(WarmStarts):
    step: int = 0
    """Points since the first design."""


@dataclass(frozen=True)
class Cooling(PoolStrategy[CoolingState]):
    """`cycle` is the number of points after which the schedule resets, and `slope` the paper's C."""

    model: Literal["kriging", "bspline"] = "kriging"
    cycle: int | None = None
    slope: float = 1.5

    state_type = CoolingState

    def __post_init__(self) -> None:
        if self.cycle is not None and self.cycle < 2:
            raise InputError("strategy.cycle", f"got {self.cycle}", "Give 2 or more, or leave it out for one cycle.")
        if self.slope < 0:
            raise InputError("strategy.slope", f"got {self.slope:g}", "Give 0 or more; the paper uses 1.25 to 1.5.")

    def check(self, goal: Goal) -> None:
        space, remedy = goal.problem.space, 'Use model = "kriging", or fix variables with `value`.'
        if self.model == "bspline" and space.dimension > MOST_VARIABLES:
            fault = f"the B-spline supports up to {MOST_VARIABLES} variables, and the study has {space.dimension}"
            raise InputError("strategy.model", fault, remedy)
        if self.model == "bspline" and space.categorical:
            fault = f"the B-spline needs ordered variables, and {space.free[space.categorical[0]].name!r} has choices"
            raise InputError("strategy.model", fault, remedy)

    def modelling(self, problem: Problem, history: History, state: Mapping[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        return self._recipe(problem, history), CoolingState.read_or_first(state).models

    def _recipe(self, problem: Problem, history: History) -> Recipe:
        """The paper's kriging (eq. 10) has a constant trend, a fitted exponent and a fitted nugget."""
        if self.model == "kriging" and history.done.sum() <= _EXPONENT_ROWS:
            return Recipe(targets(problem), kernel="power-exponential", trend="constant", rough=True)
        return Recipe(targets(problem), self.model, rough=True)

    def propose(self, context: Context[CoolingState], count: int) -> Proposal:
        problem, history, state = context.problem, context.history, context.state
        if proposal := _start(context, count):
            return proposal
        posterior = fit(problem, history, self._recipe(problem, history), state.models)
        if not len(pool := landmark_pool(context, count)):
            return Proposal(pool)
        cycle = self.cycle or max(state.step + context.remaining, 2)
        shares = [
            np.array(weights(turn % cycle / (cycle - 1), self.slope)) for turn in range(state.step, state.step + count)
        ]
        picked, value = greedy(_Multicriteria(posterior, pool, shares), count)
        origins = [("variance", "slope", "optimality")[each.argmax()] for each in shares[: len(picked)]]
        info = {"hyperparameters": posterior.hyperparameters, "criterion": value}
        return Proposal(pool[picked], origins, CoolingState(posterior.hyperparameters, state.step + len(picked)), info)


class _Multicriteria:
    """The three criteria, under each point's `shares` in turn."""

    def __init__(self, posterior: Posterior, pool: Floats, shares: Sequence[Floats]) -> None:
        history, self._pool, self._shares = posterior.history, pool, list(shares)
        self._local, self._spacing = _local_criteria(posterior, pool), Spacing(posterior.problem.space, pool, history.u)
        models = (model for model in posterior.models.values() if isinstance(model, KrigingModel))
        self._believers = [model.condition(history.u[~history.done]) for model in models]

    def values(self) -> Floats:
        stds = [m.predict(self._pool, return_std=True)[1] / (np.ptp(m.y) or 1.0) for m in self._believers]
        gaps = self._spacing.nearest
        variance = np.max([_unit(each) ** 2 for each in stds or [gaps]], axis=0)
        return np.where(gaps >= _APART * gaps.max(), self._shares[0] @ [variance, *self._local], -1.0)

    def pick(self, i: int) -> None:
        self._shares.pop(0)
        self._spacing.pick(i)
        self._believers = [model.condition(self._pool[[i]]) for model in self._believers]


def _start(context: Context[CoolingState], count: int) -> Proposal | None:
    """The paper starts at both ends of its one variable. More variables take a small Latin hypercube."""
    d, history = context.problem.space.dimension, context.history
    if d == 1 and len(history) < 2 and len(ends := context.gate.filter(np.array([[0.0], [1.0]]))):
        return Proposal(ends[:count], "start")
    return Proposal(context.first_design(2 * d, count), "start") if context.starting(2 * d) else None


def _local_criteria(posterior: Posterior, pool: Floats) -> tuple[Floats, Floats]:
    """The squared slope and the nearness to the optimum, each from 0 to 1 and the greatest over the outputs."""
    steps = 1e-4 * np.eye(pool.shape[1])[posterior.problem.space.ordered]
    slopes, optimalities = [], []
    for each in posterior.outputs.values():
        mean, span = each.model.predict(pool), float(np.ptp(each.model.y))
        rises = [(each.model.predict(pool + step) - mean) / (1e-4 * span) for step in steps if span]
        slopes.append(_unit(sum((rise**2 for rise in rises), np.zeros(len(pool)))))
        optimalities.append(_unit(-each.output.sign * mean / span) if span else np.zeros(len(pool)))
    return np.max(slopes, axis=0), np.max(optimalities, axis=0)


def _unit(values: Floats) -> Floats:
    """Values scaled to run from 0 to 1, or 0 where they differ by rounding alone."""
    span = np.ptp(values)
    return (values - values.min()) / span if span > 1e-7 * abs(values).max() else np.zeros(len(values))
