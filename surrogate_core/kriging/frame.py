"""The passage from a user's units to the coordinates, trend terms and values that kriging works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from ..base.arrays import Floats

TRENDS = ("constant", "linear", "quadratic")


@dataclass(frozen=True, eq=False)
class Frame:
    """Each numeric variable is scaled to [-1/2, 1/2] over the data, and y to mean 0 and variance 1.

    A categorical variable becomes a column for each level, and one for all unseen levels, so that any two levels
    lie at distance 1. A trend term is the product of two columns of [1, scaled X]; `terms` (2, p) names them.
    """

    centre: Floats
    span: Floats
    levels: Mapping[int, Floats]
    terms: NDArray[np.intp]
    offset: float
    scale: float

    @classmethod
    def around(cls, X: Floats, y: Floats, categorical: Sequence[int]) -> Self:
        """The frame of this data, with a constant trend."""
        low, high = X.min(axis=0), X.max(axis=0)
        size = np.maximum(abs(low), abs(high))
        span = np.where(high - low > 1e-12 * size, high - low, np.where(size > 0, size, 1.0))
        span[list(categorical)] = 1.0
        levels = {int(column): np.unique(X[:, column]) for column in sorted(categorical)}
        peak = float(abs(y).max()) or 1.0  # dividing by it first keeps the squares in range
        spread = float((y / peak).std())
        scale = peak * (spread if spread > 1e-15 else 1e-3)
        return cls((low + high) / 2, span, levels, np.zeros((2, 1), np.intp), peak * float((y / peak).mean()), scale)

    def with_trend(self, trend: str, X: Floats) -> Self:
        """The same frame with those terms of a trend that the rows of X determine, two rows being left over."""
        columns = [int(column) + 1 for column in self.numeric]
        pairs = [(0, 0)]
        if trend != "constant":
            pairs += [(0, i) for i in columns]
        if trend == "quadratic":
            pairs += [(i, i) for i in columns]
            if len(X) > 2 * len(pairs) + len(columns) * (len(columns) - 1):
                pairs += [(i, j) for i in columns for j in columns if i < j]
        terms = np.array(pairs, np.intp).T
        if len(pairs) > 1:
            F = replace(self, terms=terms[:, 1:]).trend(X)
            R, order = qr(F - F.mean(axis=0), mode="r", pivoting=True, check_finite=False)
            rank = min(int((abs(R.diagonal()) > 1e-7).sum()), max(len(X) - 3, 0))
            terms = terms[:, [0, *np.sort(order[:rank]) + 1]]
        return replace(self, terms=terms)

    @cached_property
    def numeric(self) -> NDArray[np.intp]:
        """The columns of X that are not categorical."""
        return np.array([column for column in range(len(self.span)) if column not in self.levels], np.intp)

    @cached_property
    def owner(self) -> NDArray[np.intp]:
        """For each coordinate, the column of X that it comes from."""
        return np.concatenate([self.numeric, *(np.full(len(seen) + 1, i) for i, seen in self.levels.items())])

    def scaled(self, X: Floats) -> Floats:
        """The variables (m, d), about 0 and over their spans."""
        return (X - self.centre) / self.span

    def rate(self, X: Floats) -> Floats:
        """The derivatives (d,) or (m, d) of the scaled variables."""
        return 1 / self.span

    def embed(self, X: Floats) -> Floats:
        """Coordinates (m, c), not yet divided by the length scales."""
        scaled = self.scaled(X)
        if not self.levels:
            return scaled
        blocks = [scaled[:, self.numeric]]
        for column, seen in self.levels.items():
            match = X[:, column, None] == seen
            blocks.append(np.column_stack([match, ~match.any(axis=1)]) * np.sqrt(0.5))
        return np.concatenate(blocks, axis=1)

    def stretch(self, lengthscales: Floats) -> Floats:
        """The factor on each coordinate, for length scales in the units of X.

        The fit and the model must round alike here: nearly singular correlations magnify any difference.
        """
        return (self.span / lengthscales)[self.owner]

    def trend(self, X: Floats) -> Floats:
        """The trend's terms (m, p)."""
        if self.terms.shape[1] == 1 and not self.terms.any():
            return np.ones((len(X), 1))
        padded = self._padded(X)
        return padded[:, self.terms[0]] * padded[:, self.terms[1]]

    def trend_slope(self, X: Floats, weights: Floats) -> Floats:
        """The gradient (m, d) of the terms' sum, under `weights` (m, p) or (p,)."""
        padded = self._padded(X)
        first, second = self.terms
        pick = np.eye(padded.shape[1])[:, 1:]
        slope = (weights * padded[:, second]) @ pick[first] + (weights * padded[:, first]) @ pick[second]
        return np.asarray(slope * self.rate(X))

    def _padded(self, X: Floats) -> Floats:
        return np.concatenate([np.ones((len(X), 1)), self.scaled(X)], axis=1)

    def to_dict(self) -> dict[str, Any]:
        return {
            "centre": self.centre.tolist(),
            "span": self.span.tolist(),
            "levels": [[column, seen.tolist()] for column, seen in self.levels.items()],
            "terms": self.terms.tolist(),
            "offset": self.offset,
            "scale": self.scale,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        levels = {int(column): np.array(seen, float) for column, seen in data["levels"]}
        centre, span = np.array(data["centre"], float), np.array(data["span"], float)
        return cls(centre, span, levels, np.array(data["terms"], np.intp), float(data["offset"]), float(data["scale"]))
