"""Intervals that hold away from an optimiser's rows too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from .fit import Kriging
from .model import KrigingModel

MOST_WIDENING = 2.0
"""Where the model is all but exact, the gap to its rival is the rival's own error."""


@dataclass(frozen=True, eq=False)
class Hedged:
    """A model whose standard deviation takes in that of a plainer `rival`, and the gap to it. The mean is its own.

    An optimiser's rows crowd around the answer. They predict each other well under a kernel or a trend that is wrong
    for the rest of the box, so leave-one-out errors cannot calibrate the intervals there.
    """

    model: KrigingModel
    rival: KrigingModel

    @classmethod
    def fit(cls, kriging: Kriging, X: Floats, y: Floats, start: Mapping[str, Any] | None = None) -> Self:
        return cls(kriging.fit(X, y, start), replace(kriging, kernel="matern52", trend="constant").fit(X, y))

    @property
    def X(self) -> Floats:
        return self.model.X

    @property
    def y(self) -> Floats:
        return self.model.y

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return self.model.hyperparameters

    @property
    def noise(self) -> float:
        return self.model.noise

    @property
    def rough(self) -> bool:
        return self.model.rough

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        if not return_std:
            return self.model.predict(X)
        mean, std = self.model.predict(X, return_std=True)
        other, doubt = self.rival.predict(X, return_std=True)
        return mean, np.minimum(np.hypot(np.maximum(std, doubt), mean - other), MOST_WIDENING * std)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self.model.leave_one_out()

    def to_dict(self) -> dict[str, Any]:
        """The model's own plain data, with what sets the rival apart."""
        rival = self.rival.to_dict()
        return self.model.to_dict() | {"rival": {key: rival[key] for key in ("hyperparameters", "frame")}}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(KrigingModel.from_dict(data), KrigingModel.from_dict({**data, **data["rival"]}))
