"""The two treatments of constraints in Sasena et al. (2002, section 5)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from .feasibility import LogWithin
from .protocol import Derivatives, Formula, Model

PENALTY = 1e3
_SMALL = 1e-3


@dataclass(frozen=True)
class Logarithm:
    """The logarithm of a formula of order 1, to which a log probability can be added. Near 0 it goes on straight."""

    formula: Formula

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        value, by_mean, by_std = self.formula(mean, std)
        held = np.maximum(value, _SMALL)
        return np.log(held) + (value - held) / _SMALL, by_mean / held, by_std / held


@dataclass(frozen=True)
class Penalised:
    """A criterion less a large constant wherever a prediction breaks a limit.

    The penalty also grows with the breach, so that the search finds the side that is feasible.
    """

    criterion: Callable[[Floats], Floats]
    constraints: Sequence[tuple[Model, LogWithin]]

    def values(self, u: Floats) -> Floats:
        breach = np.zeros(len(u))
        for model, within in self.constraints:
            mean = model.predict(u, return_std=True)[0]
            breach += np.maximum(np.maximum(within.lower - mean, mean - within.upper), 0.0)
        # The inverse sinh keeps the order of the values, and brings every one above the penalty.
        return np.asarray(np.arcsinh(self.criterion(u)) - PENALTY * (breach > 0) * (1 + PENALTY * breach))
