"""What the strategies for accurate models share: their candidates, and their view of penalty values."""

from typing import Any

import numpy as np

from ..base.arrays import Floats, Mask
from ..data.history import History
from ..data.penalties import modellable
from ..sampling.space_filling import candidates
from ..spec.problem import Problem
from ..surrogates.failure import fit_failure
from .protocol import Context, S, Strategy

_SAFE = 1.0
"""Standard deviations by which a point stays on the side that works. A model needs points near the border too."""
_OVERHANG = 0.06
"""Candidates are drawn this far beyond the cube and clipped, so that some lie on its faces."""


class ModelStrategy(Strategy[S]):
    """A strategy that sees a row with a penalty value as a failure."""

    def screened(self, problem: Problem, history: History) -> History:
        return modellable(problem, history)


class PoolStrategy(ModelStrategy[S]):
    """One that picks its points from a pool. The cost of that grows with the square of the batch, so it is bounded."""

    largest_batch = 500


def targets(problem: Problem) -> tuple[int, ...]:
    """The numbers that steer a strategy: the modelled ones; without any, the objectives; without those, all.

    A formula steers through its parts. A modelled curve counts as a modelled output, though it is not among these.
    """
    if problem.modelled_curves:
        return problem.sources(problem.modelled)
    return problem.sources(problem.modelled or problem.objectives) or problem.sources(range(len(problem.outputs)))


def target_curves(problem: Problem) -> tuple[str, ...]:
    """The curves that steer `auto`: the modelled ones, or all where nothing is modelled or optimised."""
    return (
        problem.modelled_curves
        if problem.modelled_curves or problem.modelled or problem.objectives
        else tuple(problem.curves)
    )


def works(context: Context[Any], u: Floats) -> Mask:
    """Which points (k, d) are likely enough to be evaluated without failure."""
    if not len(u) or (failure := fit_failure(context.problem, context.history)) is None:
        return np.ones(len(u), dtype=bool)
    mean, std = failure.predict(u)
    return np.asarray(mean / std >= min(_SAFE, failure.margin))


def safe_pool(context: Context[Any], size: int, need: int, extra: Floats | None = None) -> Floats:
    """Different points that pass the gate: those of `extra`, then about `size` random ones.

    Points that may fail are left out, but for the safest ones where fewer than `need` would remain.
    """
    problem, size = context.problem, size + 3 * need
    drawn = context.rng.uniform(-_OVERHANG, 1 + _OVERHANG, (size, problem.space.dimension))
    drawn = problem.space.snap(drawn if extra is None else np.vstack([extra, drawn]))
    pool = drawn[context.gate.opens(drawn)]
    if len(pool) < size // 2:
        pool = np.vstack([pool, candidates(context.gate, size - len(pool), context.rng, pool, need - len(pool))])
    safe, failure = works(context, pool), fit_failure(problem, context.history)
    if failure is not None and safe.sum() < 2 * need and len(pool):
        safe[np.argsort(-failure.log_probability(pool))[: 2 * need]] = True
    return pool[safe]


def landmark_pool(context: Context[Any], count: int) -> Floats:
    """A pool with the centre first, then corners and the middles of edges and faces, then random points."""
    d = context.problem.space.dimension
    landmarks = context.rng.choice([0.0, 0.5, 1.0], (200, d), p=[0.4, 0.2, 0.4])
    return safe_pool(context, 1000, count, np.vstack([np.full(d, 0.5), landmarks]))
