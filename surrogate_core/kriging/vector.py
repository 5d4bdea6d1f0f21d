"""Kriging of many values at once, with one correlation for all of them (Conti and O'Hagan 2010).

A prediction is then a weighted sum of the rows, with the same weights for every value. So a curve of any length costs
no more than its rows' inner products, and nothing is truncated.

The parameters t are the logarithms of the length scales and, last, of the nugget.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ..base.arrays import Floats, Mask
from .factor import solve
from .kernels import gaussian
from .likelihood import ROUNDING_COST

NUGGETS = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)
"""Those from which a fit may start. Without the least, the matrix of a converged search would not factorise."""
WITNESSES = 3
"""The number of independent outputs that the values count as, against the prior. A curve's points say much the same."""
TYPICAL = 1.5
"""The prior's central length scale. It is long, so that a few rows give a model that is all but linear."""


@dataclass(frozen=True, eq=False)
class VectorKriging:
    """The rows Y (n, m) at the points X (n, d) of a unit cube. Along the `labels` (d,), only equality counts."""

    X: Floats
    Y: Floats
    labels: Mask
    t: Floats

    @classmethod
    def fit(cls, X: Floats, Y: Floats, labels: Mask, start: Floats | None = None) -> Self:
        """The most likely model. `start` is the `t` of an earlier one."""
        d = X.shape[1]
        model = cls(X, Y, labels, np.log([*[TYPICAL] * d, NUGGETS[0]]))
        gaps = model._gaps(X) ** 2

        def loss(t: Floats) -> tuple[float, Floats]:
            trial = replace(model, t=t)
            return trial.loss, trial._gradient(gaps)

        base = model.t if start is None else start
        starts = [model.t, base, *(np.append(base[:-1], math.log(nugget)) for nugget in NUGGETS)]
        begin = min(starts, key=lambda t: replace(model, t=t).loss)
        bounds, options = [*[(-5.0, 6.0)] * d, (model.t[-1], 2.0)], {"maxiter": 20, "maxfun": 30, "ftol": 1e-4}
        return replace(model, t=minimize(loss, begin, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)

    @property
    def nugget(self) -> float:
        """The `variance` of one run about the mean."""
        return math.exp(self.t[-1])

    @cached_property
    def loss(self) -> float:
        """Minus the restricted log likelihood and the log prior."""
        volume = np.log(self._L.diagonal()).sum() + math.log(self._ones @ self._ones) / 2
        return float(WITNESSES * ((len(self.X) - 1) / 2 * math.log(self._squares) + volume) + self._prior[0])

    @cached_property
    def root(self) -> Floats:
        """A matrix (n, m) whose Gram matrix is the covariance between the values, at a `variance` of 1."""
        return np.asarray(self._white / math.sqrt(max(len(self.X) - 1, 1)))

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The means (k, m), and the factors (k,) on the covariance between the values that give their own."""
        known = solve(self._L, self._correlations(X).T)
        level = (1 - self._ones @ known) ** 2 / (self._ones @ self._ones)
        return self._level + known.T @ self._white, np.maximum(1 - (known**2).sum(axis=0) + level, 1e-15)

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean (m,) at one point (d,), and its Jacobian (m, d)."""
        scaled = (gaps := self._gaps(x[None])[0]) * self._rates
        k = gaussian((gaps * scaled).sum(axis=1))[0]
        both = self._white.T @ solve(self._L, np.column_stack([k, -k[:, None] * scaled * ~self.labels]))
        return self._level + both[:, 0], both[:, 1:]

    def condition(self, X: Floats) -> Self:
        """The model if these points turn out as predicted."""
        return replace(self, X=np.vstack([self.X, X]), Y=np.vstack([self.Y, self.predict(X)[0]])) if len(X) else self

    @cached_property
    def _rates(self) -> Floats:
        return np.exp(-2 * self.t[:-1])

    def _gaps(self, X: Floats) -> Floats:
        """Two different labels are half a side apart."""
        gaps = X[:, None] - self.X
        return np.where(self.labels, 0.5 * (abs(gaps) > 1e-9), gaps) if self.labels.any() else gaps

    def _correlations(self, X: Floats) -> Floats:
        if self.labels.any():
            return gaussian(self._gaps(X) ** 2 @ self._rates)[0]
        stretch = np.sqrt(self._rates)
        return gaussian(cdist(X * stretch, self.X * stretch, "sqeuclidean"))[0]

    @cached_property
    def _K(self) -> Floats:
        return self._correlations(self.X)

    @cached_property
    def _L(self) -> Floats:
        for boost in 10.0 ** np.arange(16):
            L, failed = dpotrf(self._K + self.nugget * boost * np.eye(len(self.X)), lower=1)
            if not failed:
                return np.asarray(L)
        raise np.linalg.LinAlgError("the correlations are not finite")

    @cached_property
    def _ones(self) -> Floats:
        return solve(self._L, np.ones((len(self.X), 1)))[:, 0]

    @cached_property
    def _level(self) -> Floats:
        return np.asarray(self.Y[0] + self._ones @ solve(self._L, self.Y - self.Y[0]) / (self._ones @ self._ones))

    @cached_property
    def _white(self) -> Floats:
        return solve(self._L, self.Y - self._level)

    @cached_property
    def _squares(self) -> float:
        return float((self._white**2).sum()) + 1e-200

    @cached_property
    def _prior(self) -> tuple[float, Floats]:
        """The mean of the log length scales, and each about that mean, is standard normal."""
        scales = self.t[:-1]
        level, apart = scales.mean() - math.log(TYPICAL), scales - scales.mean()
        loss = (level**2 + apart @ apart) / 2 + ROUNDING_COST * self.t[-1]
        return loss, np.append(apart + level / len(scales), ROUNDING_COST)

    def _gradient(self, squared_gaps: Floats) -> Floats:
        n, solved = len(self.X), solve(self._L, np.column_stack([self._ones, self._white]), transposed=True)
        weights = np.append(1 / (self._ones @ self._ones), np.full(self.Y.shape[1], (n - 1) / self._squares))
        W = cho_solve((self._L, True), np.eye(n), check_finite=False) - (solved * weights) @ solved.T
        by_t = np.append(np.tensordot(W * self._K, squared_gaps) * self._rates, self.nugget * W.trace())
        return np.asarray(WITNESSES / 2 * by_t + self._prior[1])
