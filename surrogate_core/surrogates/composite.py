"""The model of a formula: that formula of the models of its parts (Astudillo and Frazier 2019).

The prediction is the formula of the parts' predictions, so the outputs of one design agree with each other. Its doubt
is that of the parts, carried through the formula by sampling. A formula of the variables alone is exact.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, overload

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Floats, Ints, Mask
from ..base.normal import NORMAL_95
from ..data.history import History
from ..spec.derived import Formula
from ..spec.problem import Problem
from ..spec.space import Space
from .blind_spots import BlindSpots
from .checked import Checked

SAMPLES = 256
"""Draws of the parts. With half of them the opposites of the others, a linear formula's doubt is right to about 5%."""
_PRIOR = 4
"""Rows without any correlation that are counted beside the real ones, so that a few rows cannot cancel a doubt."""
_BLOCK = 2000
"""Points that are sampled at a time, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class Composite:
    """`formula` of the `parts`, which are in its order. `X` (n, d) are the rows that have it, and `y` its values."""

    space: Space
    formula: Formula
    parts: Sequence[Checked]
    X: Floats
    y: Floats

    @classmethod
    def of(cls, problem: Problem, name: str, models: Mapping[str, Checked], history: History, rows: Mask) -> Self:
        """The model of the formula `name`. The `models` of its parts must all have these `rows`."""
        formula, y = problem.composed[name], history.y[rows, problem.output_names.index(name)]
        return cls(problem.space, formula, [models[part] for part in formula.parts], history.u[rows], y)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], problem: Problem, name: str, models: Mapping[str, Checked]) -> Self:
        formula, y = problem.composed[name], np.array(data["y"], float)
        X = np.array(data["X"], float).reshape(len(y), problem.space.dimension)
        return cls(problem.space, formula, [models[part] for part in formula.parts], X, y)

    @cached_property
    def blind(self) -> BlindSpots:
        """The parts bring their own. This only says why their error cannot be known, if it cannot."""
        return BlindSpots(self.X, next(filter(None, (part.blind.unknown for part in self.parts)), ""))

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return {}

    @property
    def rough(self) -> bool:
        return any(part.rough for part in self.parts)

    @cached_property
    def noise(self) -> float:
        return float(np.median(self.noise_at(self.X[:: 1 + len(self.X) // SAMPLES])))

    @overload
    def predict(self, X: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """It is NaN where the formula is undefined for the predicted parts."""
        X = np.asarray(X, float)
        if not return_std:
            return self._value(X, [part.predict(X) for part in self.parts])
        return self._carried(X, [part.predict(X, return_std=True) for part in self.parts])

    def noise_at(self, u: Floats) -> Floats:
        """The standard deviation (k,) of one run about the prediction."""
        return self._spread(u, lambda part: part.noise_at(u))

    def likely_errors(self, u: Floats) -> Floats:
        """The size (k,) that the errors are likely to have, without a margin."""
        return self._spread(u, lambda part: part.likely_errors(u))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Where the formula of the predicted parts is undefined, a row is predicted no better than by the mean."""
        mean, std = self._carried(self.X, self._left_out)
        return np.nan_to_num(mean, nan=self.y.mean()), np.nan_to_num(std, nan=self.y.std())

    def to_dict(self) -> dict[str, Any]:
        """The formula and the parts are those of the study's models, so only the rows are its own."""
        return {"kind": "formula", "format": 1, "X": self.X.tolist(), "y": self.y.tolist()}

    @cached_property
    def normals(self) -> Floats:
        """Standard normal draws (SAMPLES, parts), correlated as the parts' errors are when rows are left out."""
        count, half, rng = len(self.parts), SAMPLES // 2, np.random.default_rng(0)
        strata = ndtri(0.5 + (np.arange(half) + 0.5) / SAMPLES)
        draws = np.column_stack([rng.permutation(strata) * rng.choice([-1, 1], half) for _ in self.parts])
        pairs = zip(self.parts, self._rows, self._left_out, strict=True)
        errors = np.column_stack([(part.y[rows] - mean) / (std + 1e-300) for part, rows, (mean, std) in pairs])
        errors = np.clip(errors, -3 * NORMAL_95, 3 * NORMAL_95)
        errors /= np.sqrt(np.mean(errors**2, axis=0)) + 1e-300
        correlation = errors.T @ errors / (len(errors) + _PRIOR)
        np.fill_diagonal(correlation, 1.0)
        if count < half // 2:
            draws = np.linalg.solve(np.linalg.cholesky(draws.T @ draws / half), draws.T).T
        return np.asarray(np.vstack([draws, -draws]) @ np.linalg.cholesky(correlation).T)

    @cached_property
    def _rows(self) -> list[Ints]:
        return [_positions(self.X, part.X) for part in self.parts]

    @cached_property
    def _left_out(self) -> list[tuple[Floats, Floats]]:
        moments = (part.leave_one_out() for part in self.parts)
        return [(mean[rows], std[rows]) for (mean, std), rows in zip(moments, self._rows, strict=True)]

    def _value(self, u: Floats, parts: Sequence[Floats]) -> Floats:
        known = self.space.amounts(u, self.formula.variables) | dict(zip(self.formula.parts, parts, strict=True))
        value = self.formula(known) + np.zeros(len(u))
        return np.where(np.isfinite(value), value, np.nan)

    def _spread(self, u: Floats, size: Callable[[Checked], Floats]) -> Floats:
        return np.nan_to_num(self._carried(u, [(part.predict(u), size(part)) for part in self.parts])[1])

    def _carried(self, u: Floats, moments: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """The value, and the deviation whose 95% interval holds 95% of the draws. A ratio has no true variance."""
        value, std = self._value(u, [mean for mean, _ in moments]), np.zeros(len(u))
        for block in (slice(first, first + _BLOCK) for first in range(0, len(u) if moments else 0, _BLOCK)):
            pairs = zip(moments, self.normals.T, strict=True)
            drawn = self._value(u[block], [mean[block] + z[:, None] * size[block] for (mean, size), z in pairs])
            misses = np.sort(abs(drawn - value[block]), axis=0)
            last = np.maximum(np.ceil(0.95 * np.isfinite(misses).sum(axis=0)).astype(int) - 1, 0)
            std[block] = misses[last, np.arange(len(last))] / NORMAL_95
        return value, np.where(np.isnan(value), np.nan, std)


OutputModel = Checked | Composite
"""What a study hands out for one output."""


def _positions(points: Floats, among: Floats) -> Ints:
    """The index in `among` of each point. Repeats of a point are paired off in their order."""
    places: dict[bytes, list[int]] = {}
    for i, point in reversed(list(enumerate(among + 0.0))):
        places.setdefault(point.tobytes(), []).append(i)
    return np.array([places[point.tobytes()].pop() for point in points + 0.0], dtype=int)
