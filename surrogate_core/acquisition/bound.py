"""The lower confidence bound of sequential design for optimisation, SDO (Cox and John 1997)."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from .protocol import Acquisition, Derivatives, Logarithm, Situation, Term


@dataclass(frozen=True)
class LowerConfidenceBound:
    """How far mean - `width` std lies below `level`."""

    width: float = 5.0
    level: float = 0.0

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        return self.level - mean + self.width * std, np.full(len(mean), -1.0), np.full(len(mean), self.width)


def sequential_design(situation: Situation) -> Acquisition:
    """SDO with the five standard deviations of Li (2007)."""
    return Term(situation.model, Logarithm(LowerConfidenceBound(5.0, situation.worst)))
