"""The models of an objective and its constraints, and what they promise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..acquisition.feasibility import LogWithin
from ..acquisition.protocol import Term
from ..base.arrays import Floats, Ints
from ..data.history import History
from ..kriging import Kriging, KrigingModel
from ..kriging.frame import Frame
from ..kriging.model import Hyperparameters
from ..spec.problem import Problem
from .fit import kriging_for
from .transforms import Warp, choose_warp, linear

WARP_ROWS = 3
"""Rows beyond the number of variables from which a warp is tried."""
REMOTE_WEIGHT = 0.3
"""How much the worse half of the rows, or the half farther from a limit, counts in the choice of a warp."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """The model of an output after a warp. An objective is first signed so that less is better."""

    name: str
    model: KrigingModel
    warp: Warp
    within: LogWithin
    """The output's limits, warped."""

    def believing(self, points: Floats) -> "Fitted":
        return replace(self, model=self.model.condition(points))


@dataclass(frozen=True, eq=False)
class Outlook:
    """`best` is the warped value to beat: infinite until a design is feasible."""

    objective: Fitted | None
    constraints: Sequence[Fitted]
    best: float

    @property
    def outputs(self) -> list[Fitted]:
        return [*([self.objective] if self.objective else []), *self.constraints]

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return {fitted.name: fitted.model.hyperparameters for fitted in reversed(self.outputs)}

    @property
    def feasibility(self) -> list[Term]:
        """Terms that add up to the log probability that a point keeps every limit."""
        return [(fitted.model, fitted.within) for fitted in self.constraints]

    @property
    def rows(self) -> int:
        return len(self.outputs[0].model.y)

    def against(self, cost: float) -> "Outlook":
        """The outlook with another value to beat, given before its warp."""
        return replace(self, best=self.outputs[0].warp.limit(cost))

    def believing(self, points: Floats) -> "Outlook":
        """The outlook once the points have turned out as predicted (Ginsbourger, Le Riche and Carraro 2010)."""
        if not len(points):
            return self
        constraints = [fitted.believing(points) for fitted in self.constraints]
        if self.objective is None:
            return Outlook(None, constraints, self.best)
        objective, new = self.objective.believing(points), slice(-len(points), None)
        values = objective.model.y[new][_within(constraints, [fitted.model.y[new] for fitted in constraints])]
        return Outlook(objective, constraints, min(self.best, values.min(initial=math.inf)))


def _within(constraints: Sequence[Fitted], values: Sequence[Floats]) -> Any:
    inside = [(c.within.lower <= y) & (y <= c.within.upper) for c, y in zip(constraints, values, strict=True)]
    return np.all(inside, axis=0) if inside else slice(None)


@dataclass(frozen=True)
class Modeller:
    """Fits outlooks. `starts` are the hyperparameters of an earlier one."""

    problem: Problem
    history: History
    starts: Mapping[str, Any]
    choose: bool = True
    """Whether to choose kernels and trends anew."""
    warp: bool = True
    method: str = "likelihood"

    def outlook(self, rows: Ints) -> Outlook:
        """The models of some done rows."""
        problem, history = self.problem, self.history
        u = history.u[rows]
        constraints = [self._fit(j, rows, objective=False) for j in problem.constraints]
        if not problem.objectives:
            return Outlook(None, constraints, math.inf)
        objective = self._fit(problem.objectives[0], rows, objective=True)
        values, feasible = objective.model.y, history.feasible[rows]
        if any(problem.outputs[j].noisy for j in problem.objectives):
            values = objective.model.predict(u)
        if any(problem.outputs[j].noisy for j in problem.constraints):
            feasible = history.allowed[rows] & _within(constraints, [c.model.predict(u) for c in constraints])
        return Outlook(objective, constraints, float(values[feasible].min(initial=math.inf)))

    def _fit(self, index: int, rows: Ints, objective: bool) -> Fitted:
        output = self.problem.outputs[index]
        kriging = replace(kriging_for(self.problem, index), method=self.method)
        u, y = self.history.u[rows], self.history.y[rows, index] * (output.sign if objective else 1.0)
        limits = np.array([] if objective else [v for v in (output.lower, output.upper) if math.isfinite(v)])
        start, warp = self.starts.get(output.name), linear(y)
        if self.warp and len(y) >= u.shape[1] + WARP_ROWS:
            probe = _probe(kriging, u, warp(y), start)
            start = probe.hyperparameters
            remoteness = y if objective else abs(y[:, None] - limits).min(axis=1)
            rank = remoteness.argsort().argsort() / len(y)
            warp = choose_warp(probe, y, limits, np.where(rank <= 0.5, 1.0, REMOTE_WEIGHT))
        model = _uncalibrated(kriging._retune(u, warp(y), start, self.choose))
        within = LogWithin() if objective else LogWithin(warp.limit(output.lower), warp.limit(output.upper))
        return Fitted(output.name, model, warp, within)


def _uncalibrated(model: KrigingModel) -> KrigingModel:
    """The model with its most likely variance. The wider intervals that cover 95% would make the search wander."""
    fitted = model._fitted
    return replace(model, _fitted=replace(fitted, std=fitted.std / fitted.calibration, calibration=1.0))


def _probe(kriging: Kriging, u: Floats, y: Floats, start: Mapping[str, Any] | None) -> KrigingModel:
    """A model that costs one factorisation, if there are earlier hyperparameters."""
    if not start or not start["tuned"]:
        return kriging.fit(u, y)
    earlier = Hyperparameters.from_dict(start)
    return KrigingModel(u.copy(), y, Frame.around(u, y, kriging.categorical).with_trend(earlier.trend, u), earlier)
