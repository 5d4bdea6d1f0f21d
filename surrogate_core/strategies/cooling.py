"""Multicriteria sampling under a cooling schedule (Turner, Campbell and Crawford 2003).

Over a cycle the weight moves from the variance, through the slope, to the predicted optimum. Points keep a small
distance from every row: the last criterion alone would ask for the same point again and again. A spline has no
variance of its own, so the squared distance from the nearest row stands in for it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..data.history import History
from ..kriging import Kriging, KrigingModel
from ..optimisers.maximise import ordered
from ..spec.problem import Problem
from ..surrogates.blended import MOST_ROWS
from ..surrogates.spline import MOST_VARIABLES, Spline
from ..surrogates.targets import fit_targets, hyperparameters, targets
from .candidates import MOST_POINTS, Region, first_design
from .max_entropy import entropy_pool
from .protocol import Context, Proposal

_APART = 0.25
"""The least distance of a new point from the rows, as a share of the greatest possible one."""


def weights(s: float, slope: float) -> tuple[float, float, float]:
    """Those of variance, slope and optimality as s runs from 0 to 1: a quadratic Bezier basis."""
    return (1 - s) ** 2, slope * s * (1 - s), s**2


@dataclass(frozen=True)
class Cooling:
    """`cycle` is the number of points after which the schedule resets, and `slope` the paper's C."""

    model: Literal["kriging", "bspline"] = "kriging"
    cycle: int | None = None
    slope: float = 1.5

    def __post_init__(self) -> None:
        if self.cycle is not None and self.cycle < 2:
            raise InputError("strategy.cycle", f"got {self.cycle}", "Give 2 or more, or leave it out for one cycle.")
        if self.slope < 0:
            raise InputError("strategy.slope", f"got {self.slope:g}", "Give 0 or more; the paper uses 1.25 to 1.5.")

    def check(self, problem: Problem) -> None:
        space, remedy = problem.space, 'Use model = "kriging", or fix variables with `value`.'
        if self.model == "bspline" and space.dimension > MOST_VARIABLES:
            fault = f"the B-spline supports up to {MOST_VARIABLES} variables, and the study has {space.dimension}"
            raise InputError("strategy.model", fault, remedy)
        if self.model == "bspline" and space.categorical:
            fault = f"the B-spline needs ordered variables, and {space.free[space.categorical[0]].name!r} has choices"
            raise InputError("strategy.model", fault, remedy)

    def models(self, problem: Problem, history: History, state: Mapping[str, Any]) -> Mapping[str, Any]:
        u, y, starts = history.u[history.done], history.y[history.done], state.get("models", {})
        if self.model == "bspline":
            return {name: Spline.fit(u, y[:, j], problem.outputs[j].noisy) for name, j in targets(problem).items()}
        if len(u) > MOST_ROWS:
            return fit_targets(problem, history, starts)
        return {
            name: _kriging(problem, j).fit(u, y[:, j], start if "kernel" in (start := starts.get(name, {})) else None)
            for name, j in targets(problem).items()
        }

    def propose(self, context: Context, count: int) -> Proposal:
        count = min(count, MOST_POINTS)
        problem, history, state = context.problem, context.history, context.state
        if proposal := _start(context, count):
            return proposal
        region, models = Region(context), self.models(problem, history, state)
        pool = entropy_pool(region, count)
        if not len(pool):
            return Proposal(pool)
        step = state.get("step", 0)
        cycle = self.cycle or max(step + context.remaining, 2)
        slope, optimality = _local_criteria(problem, models, pool)
        nearest = region.nearest(pool, history.u)
        believers = [m.condition(history.u[~history.done]) for m in models.values() if isinstance(m, KrigingModel)]
        picked, origins, values = [], [], []
        for turn in range(step, step + min(count, len(pool))):
            variances = [_unit(m.predict(pool, return_std=True)[1] / (np.ptp(m.y) or 1.0)) ** 2 for m in believers]
            variance = np.max(variances, axis=0) if believers else _unit(nearest) ** 2
            shares = np.array(weights(turn % cycle / (cycle - 1), self.slope))
            worth = np.where(nearest >= _APART * nearest.max(), shares @ [variance, slope, optimality], -1.0)
            picked.append(i := int(worth.argmax()))
            origins.append(("variance", "slope", "optimality")[shares.argmax()])
            values.append(worth[i])
            nearest = np.minimum(nearest, region.nearest(pool, pool[[i]]))
            believers = [m.condition(pool[[i]]) for m in believers]
        fitted = hyperparameters(models)
        info = {"hyperparameters": fitted, "criterion": values[0]}
        return Proposal(pool[picked], origins, {"step": step + len(picked), "models": fitted}, info)


def _kriging(problem: Problem, index: int) -> Kriging:
    """The paper's kriging (eq. 10): a constant trend, a fitted exponent and a fitted nugget."""
    return Kriging("power-exponential", "constant", problem.outputs[index].noisy, problem.space.categorical)


def _start(context: Context, count: int) -> Proposal | None:
    """The paper starts at both ends of its one variable. More variables take a small Latin hypercube."""
    d, history = context.problem.space.dimension, context.history
    if d == 1 and len(history) < 2 and len(ends := context.gate.filter(np.array([[0.0], [1.0]]))):
        return Proposal(ends[:count], "start", context.state)
    return first_design(context, 2 * d, count)


def _local_criteria(problem: Problem, models: Mapping[str, Any], pool: Floats) -> tuple[Floats, Floats]:
    """The squared slope and the nearness to the optimum, each from 0 to 1 and the greatest over the outputs."""
    steps = 1e-4 * np.eye(problem.space.dimension)[ordered(problem.space)]
    slopes, optimalities = [], []
    for name, j in targets(problem).items():
        mean, span = models[name].predict(pool), float(np.ptp(models[name].y))
        rises = [(models[name].predict(pool + step) - mean) / (1e-4 * span) for step in steps if span]
        slopes.append(_unit(sum((rise**2 for rise in rises), np.zeros(len(pool)))))
        optimalities.append(_unit(-problem.outputs[j].sign * mean / span) if span else np.zeros(len(pool)))
    return np.max(slopes, axis=0), np.max(optimalities, axis=0)


def _unit(values: Floats) -> Floats:
    """Values scaled to run from 0 to 1, or 0 where they differ by rounding alone."""
    span = np.ptp(values)
    return (values - values.min()) / span if span > 1e-7 * abs(values).max() else np.zeros(len(values))
