"""The lower confidence bound of sequential design for optimisation, SDO (Cox and John 1997)."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .score import Derivatives


@dataclass(frozen=True)
class LowerBound:
    """How far mean - `width` std lies below `best`, in multiples of `unit`."""

    width: float = 5.0
    best: float = 0.0
    unit: float = 1.0

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        each = np.full(len(mean), 1 / self.unit)
        return (self.best - mean + self.width * std) * each, -each, self.width * each
