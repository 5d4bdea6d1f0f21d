"""A model as a study hands it out: with the doubts that its rows leave, and with the noise of a new run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, overload

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..spec.problem import Problem
from .blend.model import LEAST_SCALE, Blend
from .blind_spots import BlindSpots
from .kinds import load_model
from .protocol import Surrogate

_TYPICAL_MISS = 0.5
"""Half of all rows miss their prediction by more than 0.67 of their noise. This leaves some room below that."""


@dataclass(frozen=True, eq=False)
class Checked:
    """The `model`'s mean, with a standard deviation that is never below the doubt in its `blind` spots."""

    model: Surrogate
    blind: BlindSpots

    @classmethod
    def of(cls, problem: Problem, history: History, model: Surrogate) -> Self:
        return cls(model, BlindSpots.of(problem, history, model))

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

    @cached_property
    def rough(self) -> bool:
        """Kriging also takes a nugget for a kink. Unlike roughness, that leaves most rows easy to predict."""
        if isinstance(self.model, Blend) or not self.model.rough:
            return self.model.rough
        return bool(np.median(abs(self.y - self.model.leave_one_out()[0])) > _TYPICAL_MISS * self.noise)

    @overload
    def predict(self, X: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        if not return_std:
            return self.model.predict(X)
        mean, std = self.model.predict(X, return_std=True)
        return mean, np.maximum(std, self.blind.std(np.asarray(X, float)))

    def noise_at(self, u: Floats) -> Floats:
        """The standard deviation (k,) of one run about the mean. Only a blend lets it vary from place to place."""
        return self.model.noise_at(u) if isinstance(self.model, Blend) else np.full(len(u), self.model.noise)

    def likely_errors(self, u: Floats) -> Floats:
        """The size (k,) that the mean's errors are likely to have. Unlike the deviation, it has no margin."""
        if isinstance(self.model, Blend):
            own = self.model.likely_errors(u)
        else:
            mean, std = self.model.leave_one_out()
            scale = np.sqrt(np.mean(((self.y - mean) / (std + 1e-300)) ** 2))
            own = max(scale, LEAST_SCALE) * self.model.predict(u, return_std=True)[1]
        return np.asarray(np.maximum(own, self.blind.std(u)))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self.model.leave_one_out()

    def to_dict(self) -> dict[str, Any]:
        """The model's own plain data, and its blind spots."""
        return self.model.to_dict() | {"blind_spots": self.blind.to_dict()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        model = load_model(data)
        stored = data.get("blind_spots")
        return cls(model, BlindSpots(model.X) if stored is None else BlindSpots.from_dict(stored, model.X))
