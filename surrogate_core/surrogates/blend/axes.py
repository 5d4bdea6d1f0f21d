"""The coordinates that every kernel shares: each variable bent by a logarithm and divided by its length scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ...base.arrays import Floats

Change = tuple[Floats, Floats, list[int]]
"""(A, B, indices): the derivative of K by t[indices[j]] is M + M', where M = B[:, j, None] * A."""


@dataclass(frozen=True)
class Axes:
    """t[:d] are the logarithms of the length scales, and t[d : 2 d] the bends. A label has no bend."""

    d: int
    categorical: tuple[int, ...] = ()
    leading: tuple[int, ...] = ()
    """The few numeric variables that carry nearly all of the response, if there are such."""

    @cached_property
    def numeric(self) -> list[int]:
        return [i for i in range(self.d) if i not in self.categorical]

    @property
    def typical(self) -> float:
        """The prior's central log length scale."""
        return math.log(0.4 * math.sqrt(self.d))

    def place(self, t: Floats, u: Floats) -> Floats:
        """Coordinates (k, d). Outside the cube a bent axis goes on straight."""
        curve = 2 * np.tanh(t[self.d : 2 * self.d])
        curve = np.where(abs(curve) < 1e-9, 1e-9, curve)
        inside = np.clip(u, 0.0, 1.0) - 0.5
        z = np.log1p(curve * inside) / curve + (u - 0.5 - inside) / (1 + curve * inside)
        return np.asarray(z * np.exp(-t[: self.d]))

    def gap(self, t: Floats, za: Floats, zb: Floats, i: int) -> Floats:
        """Differences (len(za), len(zb)) along axis i. Two labels are one side apart."""
        gap = za[:, i, None] - zb[:, i]
        return np.where(abs(gap) > 1e-12, math.exp(-t[i]), 0.0) if i in self.categorical else gap

    def squares(self, t: Floats, za: Floats, zb: Floats) -> Floats:
        """Squared distances (len(za), len(zb))."""
        numeric = self.numeric
        total = cdist(za[:, numeric], zb[:, numeric], "sqeuclidean") if numeric else np.zeros((len(za), len(zb)))
        for i in self.categorical:
            total += self.gap(t, za, zb, i) ** 2
        return np.asarray(total)

    def changes(self, t: Floats, u: Floats, slopes: list[Floats]) -> Iterator[Change]:
        """The derivatives by length scales and bends, given -2 dK/d(gap^2) for each axis."""
        z, step = self.place(t, u), 1e-4 * (np.arange(len(t)) >= self.d)
        by_bend = (self.place(t + step, u) - self.place(t - step, u)) / 2e-4
        for i, slope in enumerate(slopes):
            gap = self.gap(t, z, z, i)
            if i in self.categorical:
                yield slope * gap**2, np.full((len(u), 1), 0.5), [i]
            else:
                yield slope * gap, np.column_stack([z[:, i], -by_bend[:, i]]), [i, self.d + i]
