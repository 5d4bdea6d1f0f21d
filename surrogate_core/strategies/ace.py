"""The accumulative error design, ACE (Li 2007, chapter 5): new points go beside rows that the others predict badly.

The paper falls back on maximum entropy after a point that is closer to another than "a presumed cluster threshold"
and has a small error. Here that threshold is the first design's, and small is below the mean. In a batch, a pending
point takes the error of the row nearest to it, so that the next one goes elsewhere.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..acquisition.entropy import Entropy
from ..analysis.accuracy import relative_errors
from ..base.arrays import Floats
from ..sampling.greedy import greedy
from ..sampling.space_filling import Spacing, distances
from ..spec.space import Space
from ..surrogates.fit import fit
from ..surrogates.recipe import Recipe
from .candidates import PoolStrategy, landmark_pool, safe_pool, targets
from .max_entropy import MaxEntropy
from .protocol import Context, Proposal, State, check_initial

WORST_INFLUENCE = 1e-5
"""The influence of a row's error at half the widest gap between rows, as in the thesis."""
_MOST_ROWS = 2000
"""The latest rows whose errors count. All their distances are computed."""
_CENTRES = 20
"""Rows of the largest errors, beyond the size of the batch, around which candidates are drawn."""


@dataclass
class AceState(State):
    kriging: dict[str, Any] = field(default_factory=dict)
    """The `hyperparameters` of the models whose errors are followed."""
    presumed: float | None = None
    """The cluster threshold of the first design."""
    watched: list[int] = field(default_factory=list)
    """Rows chosen for their error that have not been judged yet."""
    owed: int = 0
    """Points that are due to be chosen by entropy."""


@dataclass(frozen=True)
class Ace(PoolStrategy[AceState]):
    """`initial` is the size of the maximum entropy design that comes first."""

    initial: int | None = None

    state_type = AceState

    def __post_init__(self) -> None:
        check_initial(self.initial)

    def propose(self, context: Context[AceState], count: int) -> Proposal:
        problem, history, state = context.problem, context.history, context.state
        size = self.initial or max(min(10 * problem.space.dimension, context.budget // 2), 3)
        if len(history) < size or history.done.sum() < 3:
            return Proposal(MaxEntropy().propose(context, count).points, "start")
        posterior = fit(problem, history, Recipe(targets(problem)), state.kriging)
        rows = np.flatnonzero(history.done)[-_MOST_ROWS:]
        errors = np.max([relative_errors(model) for model in posterior.models.values()], axis=0)[-_MOST_ROWS:]
        spacing = _spacing(problem.space, history.u[rows])
        presumed = state.presumed or float(spacing.mean()) / 2
        wasted = np.isin(rows, state.watched) & (spacing <= 1.01 * presumed) & (errors < errors.mean())
        owed = state.owed + int(wasted.sum())

        criterion = _AccumulativeError(context, history.u[rows], errors, spacing, count, owed)
        points, origins = criterion.pool[greedy(criterion, count)[0]], criterion.origins
        watched = [i for i in state.watched if history.pending[i]]
        watched += [len(history) + i for i, origin in enumerate(origins) if origin == "accuracy"]
        fitted = posterior.hyperparameters
        info = {"hyperparameters": fitted, "criterion": criterion.greatest, "threshold": spacing.mean() / 2}
        return Proposal(points, origins, AceState(fitted, presumed, watched, max(owed - len(points), 0)), info)


def _spacing(space: Space, u: Floats) -> Floats:
    """Each row's distance from its nearest neighbour."""
    between = distances(space, u, u)
    np.fill_diagonal(between, np.inf)
    return np.asarray(np.maximum(between.min(axis=1), 1e-9))


class _AccumulativeError:
    """The entropy for the first `owed` points, and then the accumulative error (eq. 5.7) of the rows at u."""

    def __init__(
        self, context: Context[AceState], u: Floats, errors: Floats, spacing: Floats, count: int, owed: int
    ) -> None:
        space, history = context.problem.space, context.history
        self._threshold, alpha = float(spacing.mean()) / 2, -math.log(WORST_INFLUENCE) / (spacing.max() / 2)
        self._errors, self._owed = errors.copy(), owed
        self._errors[distances(space, history.u[history.pending], u).argmin(axis=1)] = 0.0
        shells = _shells(u[np.argsort(-self._errors)[: _CENTRES + count]], 1.001 * self._threshold, context.rng)
        self.pool = pool = safe_pool(context, 0, count, np.vstack([landmark_pool(context, count), shells]))
        self._reach = distances(space, pool, u)
        self._influence = np.exp(-np.minimum(alpha * self._reach, 600.0))
        self._spacing, self._entropy = Spacing(space, pool, history.u), Entropy(pool, history.u, space.categorical)
        self.origins: list[str] = []
        self.greatest, self._by_error = 0.0, False

    def values(self) -> Floats:
        accumulated = (self._spacing.nearest >= self._threshold) * (self._influence @ self._errors)
        top = float(accumulated.max(initial=0.0))
        self.greatest, self._by_error = max(self.greatest, top), len(self.origins) >= self._owed and top > 0
        return np.asarray(accumulated) if self._by_error else self._entropy.values()

    def pick(self, i: int) -> None:
        self.origins.append("accuracy" if self._by_error else "entropy")
        self._entropy.pick(i)
        self._spacing.pick(i)
        self._errors[self._reach[i].argmin()] = 0.0


def _shells(centres: Floats, radius: float, rng: np.random.Generator) -> Floats:
    """Points at the cluster threshold from each centre, which is where the criterion's maxima lie."""
    directions = rng.standard_normal((len(centres), 25, centres.shape[1]))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return np.asarray((centres[:, None] + radius * directions).reshape(-1, centres.shape[1]))
