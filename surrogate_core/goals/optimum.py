"""One objective: the best feasible design."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..acquisition.feasibility import log_feasibility
from ..acquisition.improvement import LogAugmentedExpectedImprovement, LogExpectedImprovement
from ..acquisition.protocol import Acquisition, Sum, Term
from ..base.arrays import Floats, Ints
from ..data.history import History
from ..spec.outputs import Output
from ..surrogates.posterior import Posterior
from .feasibility import Feasibility
from .protocol import Answer, Goal

RUNNERS_UP = 10
"""Enough rows to show how close the next best designs are."""


@dataclass(frozen=True)
class Optimum(Goal):
    margin: float = 0.0
    """The share of the objective's spread by which a design must beat the best, to count as an improvement."""

    default_strategy = "auto_single.strategy.AutoSingle"
    listing = "The best designs"

    @property
    def objective(self) -> Output:
        return self.problem.outputs[self.problem.objectives[0]]

    def acquisition(self, posterior: Posterior, pool: Floats, rng: np.random.Generator) -> Acquisition:
        """The log expected improvement times the probability of feasibility."""
        if math.isinf(best := incumbent(posterior)):
            return Feasibility(self.problem).acquisition(posterior, pool, rng)
        model = posterior.objectives[0].differentiable
        best -= self.margin * (np.quantile(model.y, 0.75) - model.y.min())
        formula = (
            LogAugmentedExpectedImprovement(best, model.noise)
            if posterior.objectives[0].noisy
            else LogExpectedImprovement(best)
        )
        return Sum(log_feasibility(posterior), Term(model, formula))

    def answer(self, history: History) -> Answer:
        ids = np.flatnonzero(history.feasible)
        ranking = ids[np.argsort(self._costs(history)[ids], kind="stable")[:RUNNERS_UP]].tolist()
        figures = {"best": float(history.y[ranking[0], self.problem.objectives[0]])} if ranking else {}
        return Answer(ranking[:1], ranking, figures, "whose noisy value may flatter it" * self.objective.noisy)

    def describe(self, progress: Mapping[str, Any]) -> str:
        return (
            f"best {self.objective.name} = {progress['best']:.6g}" if "best" in progress else "no feasible design yet"
        )

    def _as_good(self, history: History, earlier: Ints, tolerance: float) -> bool:
        costs = self._costs(history)
        best = costs[history.feasible].min()
        return bool(costs[earlier].min() - best <= tolerance * (np.median(costs[history.feasible]) - best))

    def _costs(self, history: History) -> Floats:
        return self.problem.costs(history.y)[:, 0]


def incumbent(posterior: Posterior, simulated: float | None = None) -> float:
    """The transformed value to beat, among the rows and the pending points. It is infinite while none is feasible.

    `simulated`, if given, stands for the best of the rows.
    """
    history, rows, constraints = posterior.history, posterior.rows, posterior.constraints
    values = posterior.objectives[0].smoothed
    feasible = np.ones(len(values), bool)
    known = history.allowed if any(each.noisy for each in constraints) else history.feasible
    feasible[: len(rows)] = known[rows] if simulated is None else False
    for each in constraints:
        feasible &= (each.limits[0] <= (limited := each.smoothed)) & (limited <= each.limits[1])
    return float(values[feasible].min(initial=math.inf if simulated is None else simulated))
