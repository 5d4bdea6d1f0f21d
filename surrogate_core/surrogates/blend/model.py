"""The blend as a model, and its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...base.arrays import Floats
from ...kriging.checks import as_points, as_values
from .axes import Axes
from .choice import GUIDE, choose, start_at, weigh
from .member import Member
from .tuning import Data, tune

RETUNE = 1.04
"""Growth of the data after which a refit tunes the members again..."""
RECHOOSE = 1.15
"""...and after which it tries every kernel again."""
TUNING_ROWS = 300
"""Rows that the kernels are tuned on. Each step of each kernel costs their cube."""
_DOUBT = 0.005
"""The least weight of a member in the variance: however well one kernel fits the rows, the guide may be right."""
_MARGIN = 1.1
"""On the standard deviation, since the rows that calibrate it also tuned the members."""
_CHUNK = 2**16
"""Correlations held at a time while predicting, so that they stay in the cache."""


@dataclass(frozen=True, eq=False)
class Blend:
    """A fitted blend over the unit cube. Its members see the values divided by `unit`."""

    X: Floats = field(repr=False)
    y: Floats = field(repr=False)
    members: Sequence[Member]
    unit: float
    tuned: int
    chosen: int

    @classmethod
    def fit(
        cls, u: Floats, y: Floats, noisy: bool, categorical: Sequence[int] = (), start: Mapping[str, Any] | None = None
    ) -> Self:
        """The blend of values y (n,), not all equal, at u (n, d). `start` is an earlier one's `hyperparameters`."""
        n, unit, axes = len(y), float(np.ptp(y)), Axes(u.shape[1], tuple(categorical))
        noisy = noisy or _repeats_disagree(u, y / unit)
        data = Data(u, y / unit, noisy)
        earlier = start if start and start.get("noisy") == noisy and "members" in start else {"members": {}}
        given = {name: np.array(entry["parameters"]) for name, entry in earlier["members"].items()}
        if given and earlier["tuned"] <= n <= RETUNE * earlier["tuned"]:
            return cls._under(earlier, u, y, axes)
        rows = np.linspace(0, n - 1, min(n, TUNING_ROWS)).astype(int)
        part = data if n <= TUNING_ROWS else Data(u[rows], data.y[rows], noisy)
        if given and earlier["chosen"] <= n <= RECHOOSE * earlier["chosen"]:
            members = weigh({name: tune(start_at(name, axes, part, t), 8) for name, t in given.items()})
            chosen = earlier["chosen"]
        else:
            members, chosen = choose(axes, part, given), n
        if part is not data:
            members = [replace(m, fit=start_at(m.name, axes, data, m.fit.t)) for m in members]
        return cls(u, y, members, unit, n, chosen)

    @classmethod
    def _under(cls, hyperparameters: Mapping[str, Any], u: Floats, y: Floats, axes: Axes) -> Self:
        data = Data(u, y / np.ptp(y), hyperparameters["noisy"])
        members = [
            Member(name, start_at(name, axes, data, np.array(entry["parameters"])), entry["weight"], entry["inflation"])
            for name, entry in hyperparameters["members"].items()
        ]
        return cls(u, y, members, float(np.ptp(y)), hyperparameters["tuned"], hyperparameters["chosen"])

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, fit for JSON."""
        data = {"X": self.X.tolist(), "y": self.y.tolist(), "categorical": list(self.guide.fit.kernel.axes.categorical)}
        return {"kind": "blend", "format": 1, "hyperparameters": self.hyperparameters, **data}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        u = as_points(data["X"])
        axes = Axes(u.shape[1], tuple(data["categorical"]))
        return cls._under(data["hyperparameters"], u, as_values(data["y"], len(u)), axes)

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """Plain data, which `fit` takes as `start`."""
        members = {
            m.name: {"weight": m.weight, "inflation": m.inflation, "parameters": m.fit.t.tolist()} for m in self.members
        }
        return {"members": members, "noisy": self.guide.fit.data.noisy, "tuned": self.tuned, "chosen": self.chosen}

    @property
    def guide(self) -> Member:
        """The plain Matern member, which every blend holds."""
        return next(member for member in self.members if member.name == GUIDE)

    @property
    def lengthscales(self) -> Floats:
        return np.exp(self.guide.fit.t[: self.X.shape[1]])

    @property
    def noise(self) -> float:
        return self.unit * sum(member.weight * member.fit.noise for member in self.members)

    @property
    def rough(self) -> bool:
        return self.guide.fit.data.noisy

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean (k,) at the points X (k, d) and, if asked for, its standard deviation (k,)."""
        points = as_points(X, self.X.shape[1])
        result, size = np.empty((2, len(points))), max(_CHUNK // len(self.y), 128)
        for first in range(0, len(points), size):
            chunk = points[first : first + size]
            result[:, first : first + size] = self._mix([m.predict(chunk, return_std) for m in self.members])
        return (result[0], self._calibration * result[1]) if return_std else result[0]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row as predicted from the others, allowing for the tuning having seen it: the mean and the deviation."""
        return self._left_out[0], self._calibration * self._left_out[1]

    @cached_property
    def _left_out(self) -> tuple[Floats, Floats]:
        return self._mix([member.leave_one_out() for member in self.members])

    @cached_property
    def _calibration(self) -> float:
        """The factor on the deviation under which the leave-one-out intervals hold, with a margin."""
        mean, std = self._left_out
        return _MARGIN * max(float(np.quantile(abs(self.y - mean) / std, 0.9)) / 1.645, 1.0)

    def _mix(self, predictions: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """The moments of the mixture, in the output's units: where members disagree, the deviation grows."""
        weights = np.array([member.weight for member in self.members])
        doubts = np.maximum(weights, _DOUBT)
        means, stds = np.array(predictions).transpose(1, 0, 2)
        mean = weights @ means
        return self.unit * mean, self.unit * np.sqrt(doubts @ (stds**2 + (means - mean) ** 2))


def _repeats_disagree(u: Floats, y: Floats) -> bool:
    first, second = KDTree(u).query_pairs(1e-8, output_type="ndarray").T
    return bool((abs(y[first] - y[second]) > 1e-5).any())
