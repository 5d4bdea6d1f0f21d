"""A criterion as a sum of formulas, each on a model of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ..base.arrays import Floats

Derivatives = tuple[Floats, Floats, Floats]
"""A value, its derivative by the mean, and its derivative by the standard deviation."""
Formula = Callable[[Floats, Floats], Derivatives]


class Model(Protocol):
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]: ...


Term = tuple[Model, Formula]


class Criterion(Protocol):
    """Something to maximise over points u (k, d)."""

    def values(self, u: Floats) -> Floats:
        """The values (k,)."""

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        """The values (k,) and their gradients (k, d)."""


@dataclass(frozen=True)
class Score:
    """The criterion that adds up its terms."""

    terms: Sequence[Term]

    def values(self, u: Floats) -> Floats:
        total = np.zeros(len(u))
        for model, formula in self.terms:
            total += formula(*model.predict(u, return_std=True))[0]
        return total

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        total, slope = np.zeros(len(u)), np.zeros(u.shape)
        for model, formula in self.terms:
            mean, std, dmean, dstd = model.gradients(u)
            value, by_mean, by_std = formula(mean, std)
            total += value
            slope += by_mean[:, None] * dmean + by_std[:, None] * dstd
        return total, slope
