"""The accumulative error design, ACE (Li 2007, chapter 5): new points go beside rows that the others predict badly.

The paper falls back on maximum entropy after a point that is closer to another than "a presumed cluster threshold"
and has a small error. Here that threshold is the first design's, and small is below the mean. In a batch, a pending
point takes the error of the row nearest to it, so that the next one goes elsewhere.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..acquisition.entropy import Entropy
from ..base.arrays import Floats
from ..sampling.space_filling import distances
from ..spec.space import Space
from ..surrogates.blended import Blended
from ..surrogates.targets import check_initial, fit_targets, hyperparameters, relative_errors
from .candidates import MOST_POINTS, Region
from .max_entropy import MaxEntropy, entropy_pool
from .protocol import Context, Proposal

WORST_INFLUENCE = 1e-5
_MOST_ROWS = 2000
_CENTRES = 20


@dataclass(frozen=True)
class Ace(Blended):
    """`initial` is the size of the maximum entropy design that comes first."""

    initial: int | None = None

    def __post_init__(self) -> None:
        check_initial(self.initial)

    def propose(self, context: Context, count: int) -> Proposal:
        count = min(count, MOST_POINTS)
        problem, history, state = context.problem, context.history, context.state
        size = self.initial or max(min(10 * problem.space.dimension, context.budget // 2), 3)
        if len(history) < size or history.done.sum() < 3:
            return Proposal(MaxEntropy().propose(context, count).points, "start", state)
        models = fit_targets(problem, history, state.get("kriging", {}))
        rows = np.flatnonzero(history.done)[-_MOST_ROWS:]
        errors = np.max([relative_errors(model) for model in models.values()], axis=0)[-_MOST_ROWS:]
        spacing = _spacing(problem.space, history.u[rows])
        presumed, watched = state.get("presumed", float(spacing.mean()) / 2), state.get("watched", [])
        wasted = np.isin(rows, watched) & (spacing <= 1.01 * presumed) & (errors < errors.mean())
        owed = state.get("owed", 0) + int(wasted.sum())

        points, origins, value = _select(context, history.u[rows], errors, spacing, count, owed)
        fitted = hyperparameters(models)
        watched = [i for i in watched if history.pending[i]]
        watched += [len(history) + i for i, origin in enumerate(origins) if origin == "accuracy"]
        state = {"kriging": fitted, "presumed": presumed, "watched": watched, "owed": max(owed - len(points), 0)}
        info = {"hyperparameters": fitted, "criterion": value, "threshold": spacing.mean() / 2}
        return Proposal(points, origins, state, info)


def _spacing(space: Space, u: Floats) -> Floats:
    """Each row's distance from its nearest neighbour."""
    between = distances(space, u, u)
    np.fill_diagonal(between, np.inf)
    return np.asarray(np.maximum(between.min(axis=1), 1e-9))


def _select(
    context: Context, u: Floats, errors: Floats, spacing: Floats, count: int, owed: int
) -> tuple[Floats, list[str], float]:
    """`owed` points by entropy and the rest by accumulative error (eq. 5.7), their origins, and the top error."""
    space, history, region = context.problem.space, context.history, Region(context)
    threshold, alpha = float(spacing.mean()) / 2, -math.log(WORST_INFLUENCE) / (spacing.max() / 2)
    errors = errors.copy()
    errors[distances(space, history.u[history.pending], u).argmin(axis=1)] = 0.0
    shells = _shells(u[np.argsort(-errors)[: _CENTRES + count]], 1.001 * threshold, context.rng)
    pool = region.pool(0, count, np.vstack([entropy_pool(region, count), shells]))
    reach = distances(space, pool, u)
    influence = np.exp(-np.minimum(alpha * reach, 600.0))
    clear, entropy = region.nearest(pool, history.u) >= threshold, Entropy(pool, history.u, space.categorical)
    picked, origins, greatest = [], [], 0.0
    for turn in range(min(count, len(pool))):
        accumulated = clear * (influence @ errors)
        by_error = turn >= owed and accumulated.max() > 0
        picked.append(i := int(np.argmax(accumulated if by_error else entropy.values)))
        origins.append("accuracy" if by_error else "entropy")
        greatest = max(greatest, float(accumulated.max()))
        entropy.pick(i)
        clear &= region.nearest(pool, pool[[i]]) >= threshold
        errors[reach[i].argmin()] = 0.0
    return pool[picked], origins, greatest


def _shells(centres: Floats, radius: float, rng: np.random.Generator) -> Floats:
    """Points at the cluster threshold from each centre, which is where the criterion's maxima lie."""
    directions = rng.standard_normal((len(centres), 25, centres.shape[1]))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return np.asarray((centres[:, None] + radius * directions).reshape(-1, centres.shape[1]))
