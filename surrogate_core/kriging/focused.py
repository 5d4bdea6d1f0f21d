"""Kriging for a search, which expects a bowl around the best point and variables that are much alike.

Near an optimum the curvature has one sign. A stationary process does not know that: away from its rows it returns to
their mean, and draws the search into the corners. One trend term learns the mean curvature from a few rows, however
many variables there are. These models serve a search only, and are never stored.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..base.arrays import Floats
from .fit import Kriging
from .frame import Frame

SCATTER = 0.4
"""The prior's scale for the log length scales about their mean. With more, few rows would switch variables off."""


@dataclass(frozen=True, eq=False)
class Focused(Kriging):
    """The settings for points of the unit cube around `centre`.

    With `growth` (d,), the model sees log(1 + growth u) for each coordinate u, in which a power law is a plane.
    """

    centre: Floats = field(kw_only=True)
    growth: Floats | None = None

    def _frame(self, X: Floats, y: Floats) -> Frame:
        """All numeric variables share one span, so that the bowl is round."""
        plain = super()._frame(X, y)
        span, widths = plain.span.copy(), np.ptp(_logarithms(X, self.growth), axis=0)[plain.numeric]
        span[plain.numeric] = np.sqrt(widths @ widths / max(len(widths), 1)) or 1.0
        centre = _logarithms(self.centre, self.growth)
        return BowlFrame(centre, span, plain.levels, plain.terms, plain.offset, plain.scale, self.growth)

    @property
    def _scatter(self) -> float:
        return SCATTER


@dataclass(frozen=True, eq=False)
class BowlFrame(Frame):
    """Its constant trend has a second term, the squared distance from the centre, if the rows determine it."""

    growth: Floats | None = None
    bowl: bool = False

    def with_trend(self, trend: str, X: Floats) -> Self:
        bowl = trend == "constant" and len(X) > 3 and np.ptp(self._squares(X)) > 1e-6
        return replace(Frame.with_trend(replace(self, bowl=False), trend, X), bowl=bool(bowl))

    def scaled(self, X: Floats) -> Floats:
        return super().scaled(_logarithms(X, self.growth))

    def rate(self, X: Floats) -> Floats:
        if self.growth is None:
            return super().rate(X)
        return np.asarray(self.growth / np.log1p(self.growth) / (1 + self.growth * np.maximum(X, 0.0)) / self.span)

    def trend(self, X: Floats) -> Floats:
        return np.column_stack([np.ones(len(X)), self._squares(X)]) if self.bowl else super().trend(X)

    def trend_slope(self, X: Floats, weights: Floats) -> Floats:
        if not self.bowl:
            return super().trend_slope(X, weights)
        slope = np.zeros(X.shape)
        slope[:, self.numeric] = (2 * weights[..., 1:] * self.scaled(X) * self.rate(X))[:, self.numeric]
        return slope

    def _squares(self, X: Floats) -> Floats:
        return np.asarray((self.scaled(X)[:, self.numeric] ** 2).sum(axis=1))


def _logarithms(X: Floats, growth: Floats | None) -> Floats:
    """They map the cube to itself, and go on straight below it."""
    if growth is None:
        return X
    return np.asarray((np.log1p(growth * np.maximum(X, 0.0)) + growth * np.minimum(X, 0.0)) / np.log1p(growth))
