"""What the models expect of a problem's outputs, given its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..data.history import History
from ..data.ranking import violation
from ..kriging import KrigingModel
from ..kriging.enhanced import Enhanced
from ..spec.outputs import Output
from ..spec.problem import Problem
from .failure import FailureClassifier, fit_failure
from .fused import Fused
from .protocol import Differentiable, Surrogate
from .transforms import Transform

LOGARITHMS = "logarithms"
"""The key by which hyperparameters say that their model sees the logarithms of the variables."""


@dataclass(frozen=True, eq=False)
class Marginal:
    """The posterior of one output: `model` predicts the output after its `transform`."""

    output: Output
    model: Surrogate
    transform: Transform
    logarithms: bool = False
    """Whether the model sees the logarithms of the positive variables."""
    borrowed: int = 0
    """How many partial rows the model has, ahead of the posterior's own."""
    parts: Mapping[str, "Marginal"] = field(default_factory=dict)
    """What the model of a formula was put together from."""
    spare: Mapping[str, "Marginal"] = field(default_factory=dict)
    """The other way to model a formula, which has lost. Its hyperparameters start the next fit."""

    @property
    def differentiable(self) -> Differentiable:
        """The model, where its recipe is one for a search."""
        return cast(Differentiable, self.model)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The transformed values between which the output is feasible."""
        lower, upper = sorted(self.transform.forward(np.array([self.output.lower, self.output.upper])).tolist())
        return lower, upper

    @property
    def noisy(self) -> bool:
        """Whether the output is declared noisy, or its model has found it rough."""
        rough = isinstance(self.model, KrigingModel | Fused | Enhanced) and self.model.rough
        return self.output.noisy or rough or any(part.noisy for part in self.parts.values())

    @property
    def smoothed(self) -> Floats:
        """The transformed values at the rows and pending points. Under noise they are means, so luck sets no mark."""
        return self.model.predict(self.model.X[self.borrowed :]) if self.noisy else self.model.y[self.borrowed :]

    @property
    def left_out(self) -> Floats:
        """Each of the posterior's rows as predicted from the others, in the user's units."""
        return self.transform.backward(self.model.leave_one_out()[0][self.borrowed :])

    def predict(self, u: Floats) -> Floats:
        """The median (k,) in the user's units."""
        return self.transform.backward(self.model.predict(u))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Models of some outputs by name, fitted to the `rows` of a history, and then conditioned on `pending` points."""

    problem: Problem
    history: History
    rows: Ints
    outputs: Mapping[str, Marginal]
    pending: int = 0

    @property
    def objectives(self) -> list[Marginal]:
        return [self.outputs[self.problem.output_names[j]] for j in self.problem.objectives]

    @property
    def constraints(self) -> list[Marginal]:
        return [self.outputs[self.problem.output_names[j]] for j in self.problem.constraints]

    @property
    def models(self) -> dict[str, Surrogate]:
        return {name: marginal.model for name, marginal in self.outputs.items()}

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """Plain data by output name, which `fit` takes as `start`."""
        parts = {name: part for each in self.outputs.values() for name, part in {**each.parts, **each.spare}.items()}
        return {
            name: each.model.hyperparameters | ({LOGARITHMS: True} if each.logarithms else {})
            for name, each in {**self.outputs, **parts}.items()
        }

    @property
    def failure(self) -> FailureClassifier | None:
        """Where the simulator fails, or None if nothing is known of that."""
        return fit_failure(self.problem, self.history)

    @cached_property
    def smoothed(self) -> History:
        """The history with the models' values in place of noisy ones, so that luck ranks no row."""
        history, done = self.history, self.history.done
        noisy = {self.problem.output_names.index(name): each for name, each in self.outputs.items() if each.noisy}
        if not noisy:
            return history
        y = history.y.copy()
        for j, each in noisy.items():
            y[done, j] = each.predict(history.u[done])
        return replace(history, y=y, feasible=done & history.allowed & ~(self.problem.violations(y) > 0).any(axis=1))

    def condition(self, u: Floats) -> Self:
        """The posterior if the points u turn out as predicted: the kriging believer (Ginsbourger et al. 2010)."""
        if not len(u):
            return self
        outputs = {name: replace(each, model=each.differentiable.condition(u)) for name, each in self.outputs.items()}
        return replace(self, outputs=outputs, pending=self.pending + len(u))

    def evaluate(self, u: Floats) -> tuple[Floats, Floats]:
        """The expected costs (k, objectives) and violation (k,). A design that is likely to fail is infeasible."""
        problem, failure = self.problem, self.failure
        y = np.zeros((len(u), len(problem.outputs)))
        for j in {*problem.objectives, *problem.constraints}:
            y[:, j] = self.outputs[problem.output_names[j]].predict(u)
        undefined, y = np.isnan(y).any(axis=1), np.where(np.isnan(y), 0.0, y)
        broken = violation(problem, self.history, y) + (failure.shortfall(u) if failure else 0.0)
        return problem.costs(y), np.where(undefined, np.inf, broken)
