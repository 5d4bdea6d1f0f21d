"""The B-spline metamodel of Turner, Campbell and Crawford (2003), as a tensor product over a few variables.

It is locally quadratic with unit weights, and gains a knot beside the row with the largest error until every row is
met. A faint penalty on bending decides what the rows leave open: two of them give a straight line.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from ..base.arrays import Floats
from ..kriging.checks import as_points, as_values

MOST_VARIABLES = 3
"""The control points of a tensor product multiply with each variable."""
MOST_CONTROL_POINTS = 350
"""Each knot that is tried costs a factorisation of this size."""
_DEGREE = 2
"""Locally quadratic, as in the paper."""
_MET = 1e-3
"""An error, as a share of the range, that needs no further knot."""
_STIFFNESSES = tuple(10.0 ** np.arange(-8, 0))
"""Penalties on bending for cross-validation to choose from: from interpolation to all but a plane."""


@dataclass(frozen=True, eq=False)
class Spline:
    """The spline through values y (n,) at points X (n, d) of the unit cube. `knots` are each axis's inner ones."""

    X: Floats
    y: Floats
    knots: tuple[tuple[float, ...], ...]
    stiffness: float = 1e-9

    @classmethod
    def fit(cls, u: Floats, y: Floats, noisy: bool = False) -> Self:
        """With `noisy`, cross-validation chooses the knots and the stiffness.

        With several variables it may raise the stiffness a little anyway, as a knot crosses places without rows.
        """
        path = [spline := cls(u, y, ((),) * u.shape[1])]
        while abs(spline._residuals).max() > _MET and (finer := list(spline._refinements())):
            spline = min(finer, key=lambda candidate: candidate._energy)
            path = [*path, replace(spline)] if noisy else path
        if not noisy:
            stiffer = (replace(spline, stiffness=s) for s in (_STIFFNESSES[:4] if u.shape[1] > 1 else ()))
            return min([spline, *stiffer], key=lambda each: float(np.sum((each._residuals / each._slack) ** 2)))
        softened = (replace(each, stiffness=s) for each in path[:: len(path) // 10 + 1] for s in _STIFFNESSES)
        return min(softened, key=lambda candidate: candidate._generalised_error)

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return {"knots": [list(axis) for axis in self.knots], "stiffness": self.stiffness}

    @property
    def noise(self) -> float:
        """The standard deviation of the rows about the spline, over the degrees of freedom that it leaves."""
        return self._span * float(np.sqrt(self._residuals @ self._residuals / max(self._slack.sum(), 1.0)))

    @property
    def rough(self) -> bool:
        """A spline smooths only what it is told is noisy."""
        return False

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, fit for JSON."""
        return {"kind": "bspline", "format": 1, "X": self.X.tolist(), "y": self.y.tolist(), **self.hyperparameters}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        u = as_points(data["X"], len(data["knots"]))
        return cls(u, as_values(data["y"], len(u)), tuple(map(tuple, data["knots"])), float(data["stiffness"]))

    def predict(self, X: Floats, return_std: bool = False) -> Any:
        """The values (k,) at points (k, d) and, if asked for, a deviation that grows away from the rows."""
        mean = self.y.mean() + self._span * (self._basis(X) @ self._control)
        return (mean, self._deviation(self._tree.query(X)[0])) if return_std else mean

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row as predicted from the others under the same knots: the mean and the deviation."""
        return self.y - self._span * self._residuals / self._slack, self._deviation(self._gaps)

    def _refinements(self) -> Iterator[Self]:
        """The splines with one more knot, midway between the worst row that still allows one and a neighbour."""
        sizes = [len(axis) + _DEGREE + 1 for axis in self.knots]
        roomy = [i for i, size in enumerate(sizes) if np.prod(sizes) // size * (size + 1) <= MOST_CONTROL_POINTS]
        for row in np.argsort(-abs(self._residuals))[:5]:
            places = [(i, knot) for i in roomy for knot in self._beside(row, i)]
            for i, knot in places:
                yield replace(
                    self, knots=(*self.knots[:i], tuple(sorted((*self.knots[i], knot))), *self.knots[i + 1 :])
                )
            if places:
                return

    def _beside(self, row: int, i: int) -> list[float]:
        here, others, ends = self.X[row, i], self.X[:, i], np.array([0.0, *self.knots[i], 1.0])
        neighbours = others[others < here].max(initial=-np.inf), others[others > here].min(initial=np.inf)
        middles = [float(here + neighbour) / 2 for neighbour in neighbours]
        return [knot for knot in middles if 0 < knot < 1 and abs(ends - knot).min() > 1e-3]

    @cached_property
    def _axes(self) -> list[BSpline]:
        """For each axis, all its basis functions as one spline."""
        padded = (np.array([0.0] * (_DEGREE + 1) + [*axis] + [1.0] * (_DEGREE + 1)) for axis in self.knots)
        return [BSpline(t, np.eye(len(t) - _DEGREE - 1), _DEGREE) for t in padded]

    def _basis(self, u: Floats) -> Floats:
        basis = np.ones((len(u), 1))
        for i, axis in enumerate(self._axes):
            basis = (basis[:, :, None] * axis(u[:, i])[:, None]).reshape(len(u), basis.shape[1] * len(axis.c))
        return basis

    @cached_property
    def _bending(self) -> Floats:
        """The integral of all squared second derivatives, as a quadratic form in the control points."""
        nodes, weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
        grams = []
        for axis, knots in zip(self._axes, self.knots, strict=True):
            ends = np.array([0.0, *knots, 1.0])
            half = np.diff(ends)[:, None] / 2
            x, w = (ends[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
            grams.append([(axis(x, order).T * w) @ axis(x, order) for order in range(3)])
        pairs = itertools.product(range(len(grams)), repeat=2)
        return np.asarray(sum(reduce(np.kron, [g[pair.count(i)] for i, g in enumerate(grams)]) for pair in pairs))

    @cached_property
    def _rows(self) -> Floats:
        return self._basis(self.X)

    @cached_property
    def _root(self) -> Floats:
        normal = self._rows.T @ self._rows + self.stiffness * self._bending
        return np.asarray(cholesky(normal + 1e-14 * normal.trace() * np.eye(len(normal)), lower=True))

    @cached_property
    def _span(self) -> float:
        return float(np.ptp(self.y)) or 1.0

    @cached_property
    def _values(self) -> Floats:
        return np.asarray((self.y - self.y.mean()) / self._span)

    @cached_property
    def _control(self) -> Floats:
        half = solve_triangular(self._root, self._rows.T @ self._values, lower=True)
        return np.asarray(solve_triangular(self._root, half, lower=True, trans="T"))

    @cached_property
    def _residuals(self) -> Floats:
        return self._values - self._rows @ self._control

    @cached_property
    def _energy(self) -> float:
        """The squared errors plus the penalty."""
        return float(self._values @ self._residuals)

    @cached_property
    def _slack(self) -> Floats:
        """One minus each row's leverage."""
        leverage = (solve_triangular(self._root, self._rows.T, lower=True) ** 2).sum(axis=0)
        return np.asarray(np.maximum(1 - leverage, 1e-14))

    @property
    def _generalised_error(self) -> float:
        """Generalised cross-validation, with a charge for choosing each knot (Friedman 1991)."""
        freedom = self._slack.sum() - 1.5 * sum(map(len, self.knots))
        return float(self._residuals @ self._residuals / max(freedom, 1e-12) ** 2)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.X)

    @cached_property
    def _gaps(self) -> Floats:
        """Each row's distance from the nearest other."""
        return np.asarray(np.clip(self._tree.query(self.X, k=2)[0][:, 1], 1e-3, 1.0))

    def _deviation(self, gaps: Floats) -> Floats:
        """The misfit at the rows, plus a part in proportion to the distance that matches the leave-one-out errors."""
        misfit = np.mean(self._residuals**2)
        rate = np.sum((self._residuals / self._slack) ** 2) / np.sum(self._gaps**2)
        return np.asarray(self._span * np.sqrt(misfit + rate * gaps**2))
