"""What kriging expects of a problem's objectives and limits, for the strategies that look for a front."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..data.history import History
from ..data.ranking import best_first
from ..kriging import KrigingModel
from ..spec.problem import Problem
from .compression import Compression, fit_compressed
from .failure import Viability, fit_viability
from .fit import kriging_for

MOST_ROWS = 600
"""Past this many rows the models see the best ones, and others from all through the study."""


@dataclass(frozen=True)
class Estimate:
    """One output: `model` predicts `compression.forward(sign * y)`, which is feasible within `limits`."""

    sign: float
    compression: Compression
    model: KrigingModel
    limits: tuple[float, float]

    def costs(self, u: Floats) -> Floats:
        return self.compression.backward(self.model.predict(u))


@dataclass(frozen=True)
class Estimates:
    """The objectives and limited outputs by their index, and where the simulator works."""

    problem: Problem
    history: History
    outputs: Mapping[int, Estimate]
    viability: Viability | None
    state: dict[str, Any]
    """Plain data by output name, from which the next fit starts."""

    @classmethod
    def fit(
        cls, problem: Problem, history: History, earlier: Mapping[str, Any], kernel: str = "auto", bend: bool = False
    ) -> Self:
        """Fit to the done rows. With `bend`, an output is compressed where that predicts it better."""
        rows, outputs, state = _rows(problem, history), {}, {}
        for j in dict.fromkeys(problem.objectives + problem.constraints):
            output = problem.outputs[j]
            sign = output.sign if j in problem.objectives else -1.0 if output.upper == np.inf else 1.0
            compression, model, state[output.name] = fit_compressed(
                replace(kriging_for(problem, j), kernel=kernel),
                history.u[rows],
                sign * history.y[rows, j],
                earlier.get(output.name, {}),
                bend,
            )
            lower, upper = np.sort(compression.forward([sign * output.lower, sign * output.upper])).tolist()
            outputs[j] = Estimate(sign, compression, model, (lower, upper))
        return cls(problem, history, outputs, fit_viability(problem, history), state)

    @property
    def objectives(self) -> list[Estimate]:
        return [self.outputs[j] for j in self.problem.objectives]

    @property
    def constraints(self) -> list[Estimate]:
        return [self.outputs[j] for j in self.problem.constraints]

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return {name: entry["model"] for name, entry in self.state.items()}

    def evaluate(self, u: Floats) -> tuple[Floats, Floats]:
        """The expected costs (k, objectives) and violation (k,). A design that is likely to fail is infeasible."""
        y = np.zeros((len(u), len(self.problem.outputs)))
        for j, estimate in self.outputs.items():
            y[:, j] = estimate.sign * estimate.costs(u)
        return self.problem.costs(y), violation(self.problem, self.history, y) + risk(self.viability, u)

    def intervals(self, u: Floats) -> Floats:
        """The widths (k, objectives) of the 95% prediction intervals, four standard deviations (Li 2007, eq. 2.12)."""
        widths = []
        for estimate in self.objectives:
            mean, std = estimate.model.predict(u, return_std=True)
            widths.append(estimate.compression.unit * estimate.compression.span(mean + 2 * std, 4 * std))
        return np.column_stack(widths)

    def believing(self, u: Floats) -> Self:
        """The estimates if the points `u` had come out as predicted."""
        outputs = {j: replace(estimate, model=estimate.model.condition(u)) for j, estimate in self.outputs.items()}
        return replace(self, outputs=outputs)


def observed(problem: Problem, history: History) -> tuple[Floats, Floats]:
    """Every row's costs and violation. A row that is not done, or not allowed, has an infinite violation."""
    usable: Mask = history.done & history.allowed
    y = np.where(usable[:, None], history.y, 0.0)
    return problem.costs(y), np.where(usable, violation(problem, history, y), np.inf)


def violation(problem: Problem, history: History, y: Floats) -> Floats:
    """How far the outputs (k, m) lie outside their limits in all, each as a share of its range so far."""
    if not problem.constraints or not history.done.any():
        return np.zeros(len(y))
    spread = np.ptp(history.y[history.done][:, list(problem.constraints)], axis=0)
    return np.asarray((problem.violations(y) / np.where(spread > 0, spread, 1.0)).sum(axis=1))


def risk(viability: Viability | None, u: Floats) -> Floats:
    """By how many standard deviations each design falls short of being safe from failure."""
    if viability is None:
        return np.zeros(len(u))
    mean, std = viability.predict(u)
    return np.asarray(np.maximum(viability.margin - mean / std, 0.0))


def _rows(problem: Problem, history: History) -> Ints:
    done = np.flatnonzero(history.done)
    if len(done) <= MOST_ROWS:
        return done
    costs, broken = observed(problem, history)
    kept = np.union1d(done[best_first(costs[done], broken[done], MOST_ROWS // 2)], done[-MOST_ROWS // 6 :])
    others = np.setdiff1d(done, kept)
    return np.union1d(kept, others[np.linspace(0, len(others) - 1, MOST_ROWS - len(kept)).astype(int)])
