"""The maximum entropy criterion (Shewry and Wynn 1987; Li 2007, eq. 2.14).

A new point multiplies the determinant of the correlations by its own unexplained variance, 1 - r' R^-1 r.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from ..base.arrays import Floats
from ..kriging.factor import solve

MOST_ROWS = 1500
"""Bounds the time of the one factorisation."""
_NUGGET = 1e-9
"""Keeps the correlations positive definite when rows repeat."""


class Entropy:
    """The criterion at each point of `pool`, given the latest rows of `taken` and the points picked since.

    The kernel is exponential in the distance, and its reach follows the spacing of the rows.
    """

    def __init__(self, pool: Floats, taken: Floats, categorical: Sequence[int] = ()) -> None:
        taken = taken[-MOST_ROWS:]
        self._pool, self._labels = pool, list(categorical)
        self._theta = 2 * (len(taken) + 1) ** (1 / pool.shape[1]) / np.sqrt(pool.shape[1])
        self._known = np.empty((0, len(pool)))
        if len(taken) and len(pool):
            L = cholesky(self._correlate(taken, taken) + _NUGGET * np.eye(len(taken)), lower=True)
            self._known = solve(L, self._correlate(pool, taken).T)
        self._left: Floats = 1 - (self._known**2).sum(axis=0)

    def values(self) -> Floats:
        return self._left

    def pick(self, i: int) -> None:
        """Count point i of the pool as a row."""
        column = self._correlate(self._pool[[i]], self._pool)[0] - self._known[:, i] @ self._known
        column /= np.sqrt(max(self._left[i], 0.0) + _NUGGET)
        self._known, self._left = np.vstack([self._known, column]), self._left - column**2

    def _correlate(self, a: Floats, b: Floats) -> Floats:
        weights = np.ones(a.shape[1])
        weights[self._labels] = 0.0
        squares = cdist(a * weights, b * weights, "sqeuclidean")
        for i in self._labels:
            squares += abs(a[:, i, None] - b[:, i]) > 1e-9
        return np.asarray(np.exp(-np.minimum(self._theta * np.sqrt(squares), 100.0)))
