"""The model of the residuals around one row. It models the curve, since the misfit alone hides which way to go."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..data.history import History
from ..data.misfit import Misfit
from ..data.penalties import as_failed, is_token, without_penalties
from ..data.ranking import violation
from ..kriging.vector import VectorKriging
from ..optimisers.least_squares import Linearisation, least_squares
from ..optimisers.local import Box
from ..sampling.repair import linearise
from ..sampling.space_filling import distances
from ..spec.problem import Problem
from ..spec.space import Space
from ..surrogates.failure import FailureClassifier
from .warp import Warp

ABSURD = 100.0
"""A run says little of the best fit if it misses by this many times the data's size, and the best run's miss."""
LIMIT_SHARE = 0.3
"""How much a limited output counts in the choice of the length scales, against all the residuals."""
INSIDE = 1e-7
"""How far inside a rule or a limit an optimum stays, so that rounding does not carry it over."""
WHOLE_NUMBERS = 6
"""Discrete variables whose neighbouring levels are tried. Each costs two more searches."""


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """Kriging of the residuals, each over its noise, and then of the limited outputs, at points z of the `warp`.

    The residuals of each group are turned into the span of the rows. That keeps every sum of squares, and leaves no
    more coordinates than there are rows.
    """

    problem: Problem
    misfit: Misfit
    warp: Warp
    kriging: VectorKriging
    groups: Ints
    """The group (K,) that each coordinate of the residuals belongs to."""
    noise: Floats
    """The factors (g,) on the groups' scales by which the residuals are divided."""
    units: Floats
    """What each limited output is divided by."""
    starts: dict[str, Any]
    """Plain data from which a later fit can start."""

    @classmethod
    def fit(cls, problem: Problem, history: History, centre: int, most: int, start: Mapping[str, Any] = {}) -> Self:
        """The model of the `most` done rows nearest to row `centre`, under the likelier warp."""
        misfit, done = Misfit.of(problem), np.flatnonzero(history.done)
        warps = Warp.options(problem, history.u[[centre, *done]])
        z = warps[-1].forward(history.u)
        sane = done[~_absurd(misfit, history, history.squares[centre])[done]]
        least = done[np.argsort(misfit.deviance(history.squares[done]), kind="stable")[: 2 * z.shape[1] + 2]]
        rows = _window(problem.space, z, np.union1d(sane, least), centre, most)
        noise = misfit.noise(history.squares[centre])
        blocks = [
            _in_span(np.array([group.residuals(history.outputs[i]) for i in rows]) / size)
            for group, size in zip(misfit.groups, noise, strict=True)
        ]
        residuals, limited = np.hstack(blocks), history.y[rows][:, list(problem.constraints)]
        spread = np.where(np.ptp(limited, axis=0) > 0, limited.std(axis=0), 1.0)
        units = spread / (LIMIT_SHARE * np.sqrt(residuals.var(axis=0).sum()) or 1.0)
        labels, values = np.isin(range(z.shape[1]), problem.space.categorical), np.hstack([residuals, limited / units])
        models = [
            VectorKriging.fit(warp.forward(history.u[rows]), values, labels, _start(start, str(i), z.shape[1]))
            for i, warp in enumerate(warps)
        ]
        best, starts = int(np.argmin([m.loss for m in models])), {str(i): m.t.tolist() for i, m in enumerate(models)}
        groups = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
        return cls(problem, misfit, warps[best], models[best], groups, noise, units, starts)

    @cached_property
    def free(self) -> Mask:
        return self.problem.space.ordered

    @property
    def root(self) -> Floats:
        """A matrix (n, K) whose Gram matrix, times a variance of `predict`, is the covariance of the residuals."""
        return self.kriging.root[:, : len(self.groups)]

    def reweighted(self, noise: Floats) -> Self:
        """The same model with the residuals divided by another noise (g,)."""
        factors = np.append((self.noise / noise)[self.groups], np.ones(len(self.units)))
        return replace(self, kriging=replace(self.kriging, Y=self.kriging.Y * factors), noise=noise)

    def predict(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """At points (k, d): the residuals (k, K), their variance (k,), and the margins (k, c) to the limits."""
        mean, variance = self.kriging.predict(z)
        columns, sides, limits = self._limits
        return mean[:, : len(self.groups)], variance, sides * (limits - mean[:, columns])

    def squares(self, z: Floats) -> Floats:
        """The sums of squares (g,) at one point, as `Misfit.squares` has them."""
        return np.asarray(np.bincount(self.groups, self.predict(z[None])[0][0] ** 2) * self.noise**2)

    def linearise(self, z: Floats, caution: float = 0.0, failure: FailureClassifier | None = None) -> Linearisation:
        """The margins are those to the limits, less their doubt at a variance of `caution`, the rules and failure."""
        (mean, jacobian), (columns, sides, limits) = self.kriging.slopes(z), self._limits
        doubt = np.sqrt(caution * (self.kriging.root[:, columns] ** 2).sum(axis=0))
        sizes = self.kriging.Y[:, columns].std(axis=0) + 1e-100
        margins = [(sides * (limits - mean[columns]) - doubt) / sizes - INSIDE]
        normals = [-(sides / sizes)[:, None] * jacobian[columns]]
        u, rate = self.warp.backward(z)[None], self.warp.rate(z)
        if self.problem.rules:
            (values,), (slopes,), equal = *linearise(self.problem, u, self.free), self.problem.equalities
            margins += [-values - INSIDE * ~equal, values[equal]]
            normals += [-slopes * rate, slopes[equal] * rate]
        if failure is not None:
            works, std, by_works, by_std = failure.gradients(u)
            margins.append(works / std - failure.margin)
            normals.append((by_works - by_std * (works / std)[:, None]) / std[:, None] * rate)
        count = len(self.groups)
        return Linearisation(mean[:count], jacobian[:count], np.concatenate(margins), np.vstack(normals))

    def optimum(
        self, start: Floats, reach: float, caution: float = 0.0, failure: FailureClassifier | None = None
    ) -> Floats:
        """The best point within `reach` of `start`, with the discrete variables on their levels."""
        space = self.problem.space
        box = Box.around(start, np.maximum(reach, [1.01 / v.levels if v.levels else 0.0 for v in space.free]))

        def at(z: Floats) -> Linearisation:
            return self.linearise(z, caution, failure)

        relaxed, discrete = least_squares(at, start, box, self.free), np.flatnonzero(self.free & ~space.real)
        if not len(discrete):
            return relaxed
        rounded = space.snap(self.warp.backward(relaxed))
        moves = [s * np.eye(len(start))[i] / space.free[i].levels for i in discrete[:WHOLE_NUMBERS] for s in (-1, 1)]
        levels = self.warp.forward(np.unique(space.snap(rounded + np.array([0 * start, *moves])), axis=0))
        found = [least_squares(at, z, Box(np.fmin(box.lower, z), np.fmax(box.upper, z)), space.real) for z in levels]
        return min(found, key=lambda z: (round((here := at(z)).violation, 6), here.squares))

    @cached_property
    def _limits(self) -> tuple[Ints, Floats, Floats]:
        """For each finite limit its output's column, 1 if it is an upper one or else -1, and its scaled value."""
        outputs = [self.problem.outputs[j] for j in self.problem.constraints]
        ends = np.array([[output.lower, output.upper] for output in outputs]).reshape(-1, 2) / self.units[:, None]
        which, upper = np.nonzero(np.isfinite(ends))
        return len(self.groups) + which, 2.0 * upper - 1, ends[which, upper]


def ranking(problem: Problem, history: History) -> Ints:
    """The done rows, best first: the feasible ones by their misfit, then the others by how far they miss the limits."""
    rows = np.flatnonzero(history.done)
    deviance, miss = Misfit.of(problem).deviance(history.squares[rows]), violation(problem, history, history.y[rows])
    return rows[np.lexsort((deviance, miss, ~history.allowed[rows]))]


def plausible(problem: Problem, history: History) -> History:
    """The history in which a run has failed if it holds a penalty value, which no model can follow.

    That is also a curve of one huge value, far beyond the data.
    """
    history = without_penalties(problem, history)
    off = history.done & _absurd(Misfit.of(problem), history, np.zeros(history.squares.shape[1]))
    for i in np.flatnonzero(off).tolist():
        results = (np.asarray(history.outputs[i][name]) for name in problem.measured)
        off[i] = all(is_token(result) for result in results)
    return as_failed(history, off) if off.any() else history


def _absurd(misfit: Misfit, history: History, least: Floats) -> Mask:
    """The rows that miss by far more than the data's size, and than these sums of squares."""
    sizes = [np.square(group.values / group.scale).sum() for group in misfit.groups]
    return np.asarray((history.squares > ABSURD**2 * np.maximum(sizes, least)).any(axis=1))


def _window(space: Space, z: Floats, done: Ints, centre: int, most: int) -> Ints:
    """The nearest rows. They may all share a discrete variable's level, so the two nearest off it are added."""
    near = done[np.argsort(distances(space, z[[centre]], z[done])[0], kind="stable")]
    others = (near[z[near, i] != z[centre, i]][:2] for i in np.flatnonzero(space.ordered & ~space.real))
    return np.array(list(dict.fromkeys(np.concatenate([near[:most], *others]).tolist())))


def _in_span(rows: Floats) -> Floats:
    """The coordinates of the rows (n, N) in an orthonormal basis of their span."""
    return np.asarray(np.linalg.qr(rows.T, "r")).T


def _start(starts: Mapping[str, Any], key: str, dimension: int) -> Floats | None:
    return np.array(starts[key], dtype=float) if len(starts.get(key, ())) == dimension + 1 else None
