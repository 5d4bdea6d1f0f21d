"""Co-kriging in its recursive form (Le Gratiet and Garnier 2014): a coarse level's model, scaled and corrected.

The two parts are models of any kind, and the designs of the two levels need not be nested. What the coarse model gets
wrong at a fine row is part of the correction there, so its doubt fades towards those rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Floats
from .protocol import Differentiable, Surrogate
from .transforms import Transform

LOW, RESIDUAL = "coarse", "residual"
"""The keys under which `hyperparameters` has those of the two parts."""
_FADING = 0.5
"""The coarse doubt fades within this share of the distance from a fine row to the coarse rows around it."""


@dataclass(frozen=True, eq=False)
class Fused:
    """The values `y` are `ratio` times the output of the level with index `level`, plus the `residual`.

    `low` predicts that output after its `transform`.
    """

    low: Surrogate
    transform: Transform
    level: int
    ratio: float
    residual: Surrogate
    y: Floats

    @property
    def X(self) -> Floats:
        return self.residual.X

    @property
    def hyperparameters(self) -> dict[str, Any]:
        own = self.residual.hyperparameters
        parts = {LOW: self.low.hyperparameters, RESIDUAL: own}
        return {"level": self.level, "ratio": self.ratio, "calibration": own.get("calibration", 1.0), **parts}

    @property
    def noise(self) -> float:
        return self.residual.noise

    @property
    def rough(self) -> bool:
        """A residual may be rough on its own small scale, and still be nothing beside the output."""
        return self.residual.rough and self.noise > 2e-3 * float(self.y.std())

    @cached_property
    def fading(self) -> float:
        apart = np.sort(cdist(self.X[:100], self.low.X), axis=1)
        return _FADING * max(float(np.median(apart[:, min(2, apart.shape[1] - 1)])), 1e-6)

    def predict(self, X: Floats, return_std: bool = False) -> Any:
        X = np.asarray(X, float)
        if not return_std:
            return self.ratio * self.transform.backward(self.low.predict(X)) + self.residual.predict(X)
        (z, doubt), (mean, std) = self.low.predict(X, True), self.residual.predict(X, True)
        return self.ratio * self.transform.backward(z) + mean, np.hypot(self.carried(X, z) * doubt, std)

    def carried(self, X: Floats, z: Floats) -> Floats:
        """The factor (k,) from a doubt about the coarse model's values z at X to one about this model's."""
        return abs(self.ratio) * self.transform.slope(z) * self._away(X)[0]

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        z, doubt, dz, ddoubt = cast(Differentiable, self.low).gradients(X)
        mean, std, dmean, dstd = cast(Differentiable, self.residual).gradients(X)
        to, (away, daway) = self.transform, self._away(X)
        rate = (self.ratio * np.sign(to.unit) * to.slope(z))[:, None]
        ddoubt = ddoubt + (to.bend(z) * doubt)[:, None] * dz
        own, down = abs(rate[:, 0]) * doubt * away, abs(rate) * (ddoubt * away[:, None] + doubt[:, None] * daway)
        total = np.hypot(own, std)
        dtotal = (own[:, None] * down + std[:, None] * dstd) / total[:, None]
        return self.ratio * to.backward(z) + mean, total, rate * dz + dmean, dtotal

    def condition(self, X: Floats) -> Self:
        """The model in which these points have turned out as predicted."""
        return self.of(lambda residual: residual.condition(X))

    def of(self, change: Callable[[Differentiable], Differentiable]) -> Self:
        """The model with a residual that has gained rows."""
        residual = change(cast(Differentiable, self.residual))
        new = residual.X[len(self.y) :]
        return replace(self, residual=residual, y=np.append(self.y, self.predict(new) if len(new) else []))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        mean, std = self.residual.leave_one_out()
        return self.y - self.residual.y + mean, std

    def to_dict(self) -> dict[str, Any]:
        own = {"transform": asdict(self.transform), "level": self.level, "ratio": self.ratio, "y": self.y.tolist()}
        return {"kind": "fused", "format": 1, LOW: self.low.to_dict(), RESIDUAL: self.residual.to_dict(), **own}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], load: Callable[[Mapping[str, Any]], Surrogate]) -> Self:
        residual, transform = load(data[RESIDUAL]), Transform.from_dict(data["transform"])
        y = np.array(data["y"], float).reshape(residual.y.shape)
        return cls(load(data[LOW]), transform, int(data["level"]), float(data["ratio"]), residual, y)

    def _away(self, X: Floats) -> tuple[Floats, Floats]:
        """A factor (k,) that is 0 at the fine rows and 1 far from them, and its gradient (k, d)."""
        gaps = (X - self.X[cdist(X, self.X).argmin(axis=1)]) / self.fading
        squares = (gaps**2).sum(axis=1)
        factor = np.sqrt(-np.expm1(-squares))
        return factor, gaps * (np.exp(-squares) / (factor + 1e-150) / self.fading)[:, None]
