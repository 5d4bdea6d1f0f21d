"""A formula of its parts' models, as a search needs it: quick, with gradients, and with a normal doubt.

The doubt comes from the formula's slope and bend across one standard deviation of each part, which is the central
difference filter of Nørgaard, Poulsen and Ravn (2000).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats
from ..spec.outputs import Output
from ..spec.problem import Problem
from .protocol import Differentiable
from .transforms import Transform

_STEP = 1e-6
"""For central differences of the formula, which is cheap and has next to no rounding."""
_LEAST = 1e-7
"""The least doubt, as a share of the output's range. Acquisition functions divide by it."""
_FAR = 1e3
"""Ranges of the output beyond which a value counts as no farther off, since a formula may have a pole."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """The model of a formula `output` after its `transform`. Each part is a model, and the transform that it sees."""

    problem: Problem
    output: Output
    transform: Transform
    parts: Mapping[str, tuple[Differentiable, Transform]]
    X: Floats
    y: Floats

    @property
    def hyperparameters(self) -> dict[str, Any]:
        factors = [model.hyperparameters.get("calibration", 1.0) for model, _ in self.parts.values()]
        return {"calibration": float(np.mean(factors or [1.0]))}

    @property
    def rough(self) -> bool:
        return any(model.rough for model, _ in self.parts.values())

    @cached_property
    def noise(self) -> float:
        """It is the typical one among the best quarter of the rows, which is where a search ends."""
        u = self.X[np.argsort(self.y if self.output.optimised else self._from_limits)[: 1 + len(self.y) // 4]]
        moments = [(model.predict(u), np.full(len(u), model.noise)) for model, _ in self.parts.values()]
        return float(np.median(self._carried(u, moments)[1]))

    def predict(self, X: Floats, return_std: bool = False) -> Any:
        if not return_std:
            return self._value(X, [model.predict(X) for model, _ in self.parts.values()])
        return self._carried(X, [model.predict(X, return_std=True) for model, _ in self.parts.values()])

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The parts are asked once, and moved along their own gradients."""
        d, steps = X.shape[1], _STEP * np.diag(self.problem.space.ordered)
        steps = np.vstack([np.zeros(d), steps, -steps])
        slopes = (model.gradients(X) for model, _ in self.parts.values())
        moments = [(mean + steps @ dmean.T, std + steps @ dstd.T) for mean, std, dmean, dstd in slopes]
        mean, std = self._carried(X + steps[:, None], moments)
        dmean, dstd = ((values[1 : d + 1] - values[d + 1 :]).T / (2 * _STEP) for values in (mean, std))
        return mean[0], std[0], dmean, dstd

    def condition(self, X: Floats) -> Self:
        """The model in which these points have turned out as predicted."""
        believing = self.of(lambda model: model.condition(X))
        return replace(believing, X=np.vstack([self.X, X]), y=np.append(self.y, self.predict(X)))

    def of(self, change: Callable[[Differentiable], Differentiable]) -> Self:
        """The same formula of changed models."""
        return replace(self, parts={name: (change(model), to) for name, (model, to) in self.parts.items()})

    @cached_property
    def _from_limits(self) -> Floats:
        limits = self.transform.forward(np.array([self.output.lower, self.output.upper]))
        return np.asarray(abs(self.y[:, None] - limits).min(axis=1))

    @cached_property
    def _bad(self) -> float:
        """What stands for an undefined value, which would fail its run: one past a limit, or else past the worst."""
        lower, upper = sorted(self.transform.forward(np.array([self.output.lower, self.output.upper])).tolist())
        if math.isfinite(lower) and not math.isfinite(upper) and not self.output.optimised:
            return float(min(lower, self.y.min()) - 1)
        return float(max(upper if math.isfinite(upper) else 0.0, self.y.max()) + 1)

    def _value(self, u: Floats, parts: list[Floats]) -> Floats:
        formula = self.problem.composed[self.output.name]
        known = {name: to.backward(z) for (name, (_, to)), z in zip(self.parts.items(), parts, strict=True)}
        with np.errstate(all="ignore"):
            value = self.transform.forward(formula(self.problem.space.amounts(u, formula.variables) | known))
        value = np.where(np.isfinite(value), value, self._bad) + np.zeros(u.shape[:-1])
        return np.where(abs(value) > _FAR, np.copysign(_FAR * (1 + np.log(abs(value) / _FAR + 1e-300)), value), value)

    def _carried(self, u: Floats, moments: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """The value and its doubt at points (..., d)."""
        count = len(moments)
        shifts = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]).T
        moved = [mean + np.multiply.outer(shift, std) for (mean, std), shift in zip(moments, shifts, strict=True)]
        values = self._value(u, moved).reshape(1 + 2 * count, *u.shape[:-1])
        value, up, down = values[0], values[1 : count + 1], values[count + 1 :]
        variance = ((up - down) ** 2 / 4 + (up + down - 2 * value) ** 2 / 2).sum(axis=0)
        return value, np.sqrt(variance + _LEAST**2)
