"""How much a new point would lower a model's variance over the whole space (Cohn 1996)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf

from ..base.arrays import Floats
from ..kriging.factor import solve

Kernel = Callable[[Floats, Floats], Floats]


class VarianceReduction:
    """The gain from each point of `pool`, given the rows `taken` and the points picked since. It needs no values.

    The variance is summed over the points `reference` under their `weights`, and a gain is a share of the first sum.
    `variance` gives the kernel's diagonal, and `nugget` is the noise as a share of that. `left` is the variance that
    remains at each point of the pool.
    """

    def __init__(
        self,
        kernel: Kernel,
        variance: Callable[[Floats], Floats],
        nugget: float,
        taken: Floats,
        pool: Floats,
        reference: Floats,
        weights: Floats,
    ) -> None:
        L, nugget = _cholesky(kernel(taken, taken), max(nugget, 1e-12))
        ones = solve(L, np.ones((len(taken), 1)))[:, 0]

        def explain(points: Floats) -> tuple[Floats, Floats, Floats]:
            known = solve(L, kernel(points, taken).T)
            trend = (1 - ones @ known) / np.linalg.norm(ones)
            return known, trend, np.maximum(variance(points) - (known**2).sum(axis=0) + trend**2, 0.0)

        self._known, self._trend, self.left = explain(pool)
        known, trend, left = explain(reference)
        root = np.sqrt(weights / (weights @ left + 1e-300))
        self._cross = (kernel(pool, reference) - self._known.T @ known + np.outer(self._trend, trend)) * root
        self._kernel, self._pool, self._noise = kernel, pool, nugget * variance(pool)

    def values(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self._cross, self._cross) / (self.left + self._noise))

    def pick(self, i: int) -> None:
        """Count point i of the pool as evaluated."""
        column = self._kernel(self._pool[[i]], self._pool)[0] - self._known[:, i] @ self._known
        size = np.sqrt(self.left[i] + self._noise[i])
        column = (column + self._trend[i] * self._trend) / size
        self._cross -= np.outer(column, self._cross[i] / size)
        self._known, self.left = np.vstack([self._known, column]), np.maximum(self.left - column**2, 0.0)


def _cholesky(K: Floats, nugget: float) -> tuple[Floats, float]:
    while nugget < 1e6:
        L, failed = dpotrf(K + np.diag(nugget * K.diagonal()), lower=1)
        if not failed:
            return L, nugget
        nugget *= 10
    raise np.linalg.LinAlgError("the correlations are not finite")
