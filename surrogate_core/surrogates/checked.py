"""A model as a study hands it out: with the doubts that its rows leave, and with the noise of a new run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, overload

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..spec.problem import Problem
from .blend.model import LEAST_SCALE, Blend
from .blind_spots import BlindSpots
from .fused import Fused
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
        if isinstance(getattr(self.model, "residual", self.model), Blend) or not self.model.rough:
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
        model = self.model.residual if isinstance(self.model, Fused) else self.model
        return model.noise_at(u) if isinstance(model, Blend) else np.full(len(u), model.noise)

    def likely_errors(self, u: Floats) -> Floats:
        """The size (k,) that the mean's errors are likely to have. Unlike the deviation, it has no margin."""
        return np.asarray(np.maximum(likely_errors(self.model, u), self.blind.std(u)))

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


def likely_errors(model: Surrogate, u: Floats) -> Floats:
    """The size (k,) that a model's errors are likely to have, blind spots aside."""
    if isinstance(model, Blend):
        return model.likely_errors(u)
    if isinstance(model, Fused):
        return np.asarray(np.linalg.norm(list(errors_by_level(model, u, -1).values()), axis=0))
    mean, std = model.leave_one_out()
    scale = np.sqrt(np.mean(((model.y - mean) / (std + 1e-300)) ** 2))
    return np.asarray(max(scale, LEAST_SCALE) * model.predict(u, return_std=True)[1])


def errors_by_level(
    model: Surrogate, u: Floats, level: int, size: Callable[[Surrogate, Floats], Floats] = likely_errors
) -> dict[int, Floats]:
    """The part (k,) of the error of a `level`'s model that stems from each level, by the `size` of each part's own."""
    if not isinstance(model, Fused):
        return {level: size(model, u)}
    carried, below = model.carried(u, model.low.predict(u)), errors_by_level(model.low, u, model.level, size)
    return {each: carried * errors for each, errors in below.items()} | {level: size(model.residual, u)}
