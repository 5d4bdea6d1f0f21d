"""What an acquisition function is, and how one is put together from formulas of a model's predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ..base.arrays import Floats
from ..spec.problem import Problem
from ..surrogates.protocol import Differentiable

Derivatives = tuple[Floats, Floats, Floats]
"""A value, its derivative by the mean, and its derivative by the standard deviation."""
Formula = Callable[[Floats, Floats], Derivatives]
"""A function of the mean and the standard deviation, each (k,)."""

_SMALL = 1e-3
"""Below this a `Logarithm` goes on straight, so that a value of 0 or less still has a slope."""


class Acquisition(ABC):
    """Something to maximise over points u (k, d)."""

    @abstractmethod
    def values(self, u: Floats) -> Floats:
        """The values (k,)."""

    @property
    def smooth(self) -> bool:
        """Whether it has `gradients`. One that has none is searched without them."""
        return type(self).gradients is not Acquisition.gradients

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        """The values (k,) and their gradients (k, d)."""
        raise NotImplementedError(f"{type(self).__name__} has no gradients")


class Model(Protocol):
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]: ...


@dataclass(frozen=True)
class Term(Acquisition):
    """A formula of one model's predictions."""

    model: Model
    formula: Formula

    def values(self, u: Floats) -> Floats:
        return self.formula(*self.model.predict(u, return_std=True))[0]

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        mean, std, dmean, dstd = self.model.gradients(u)
        value, by_mean, by_std = self.formula(mean, std)
        return value, by_mean[:, None] * dmean + by_std[:, None] * dstd


class Sum(Acquisition):
    def __init__(self, *parts: Acquisition) -> None:
        self.parts = parts

    @property
    def smooth(self) -> bool:
        return all(part.smooth for part in self.parts)

    def values(self, u: Floats) -> Floats:
        return sum((part.values(u) for part in self.parts), np.zeros(len(u)))

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        total, slope = np.zeros(len(u)), np.zeros(u.shape)
        for part in self.parts:
            value, gradient = part.gradients(u)
            total, slope = total + value, slope + gradient
        return total, slope


@dataclass(frozen=True)
class Function(Acquisition):
    """Any function of the points."""

    function: Callable[[Floats], Floats]

    def values(self, u: Floats) -> Floats:
        return self.function(u)


@dataclass(frozen=True)
class Logarithm:
    """The logarithm of a formula of order 1, to which a log probability can be added. Near 0 it goes on straight."""

    formula: Formula

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        value, by_mean, by_std = self.formula(mean, std)
        held = np.maximum(value, _SMALL)
        return np.log(held) + (value - held) / _SMALL, by_mean / held, by_std / held


@dataclass(frozen=True)
class Situation:
    """What a named acquisition function is built from. The objective is scaled to [0, 1], and less is better."""

    problem: Problem
    model: Differentiable
    best: float
    """The best feasible value so far."""
    step: int
    """How many points this acquisition function has already chosen."""
    g: int
    """The user's exponent for the expected improvement."""
    rng: np.random.Generator

    @property
    def worst(self) -> float:
        """A level just above every value so far, from which a quantity that may be negative is measured."""
        return float(self.model.y.max()) + 0.01
