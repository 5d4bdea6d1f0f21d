"""Find the design that adds most to a front, given candidates that lie along it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..acquisition.front_gain import FrontGain
from ..acquisition.protocol import Criterion, Score
from ..base.arrays import Floats
from ..sampling.space_filling import candidates, distances
from ..strategies.protocol import Context
from ..surrogates.estimates import Estimates
from ..surrogates.failure import Guarded
from .local import Box, ascend, solve
from .maximise import Found, Search, neighbours, ordered

_STARTS = 5
_POLISH_STEPS = 16
_SURE = 2.0
"""Standard deviations by which a polished design stays inside each limit."""


def around_front(context: Context, best: Floats, size: int, beside: Floats) -> Floats:
    """About `size` new points that pass the gate: all over the cube, and between, beyond and near those of `best`."""
    rng, space, gate = context.rng, context.problem.space, context.gate
    shape = size * 2 // 3, space.dimension
    picks = rng.integers(len(best), size=shape[0])
    nearest = np.argsort(distances(space, best, best), axis=1)
    partners = nearest[picks, np.minimum(rng.geometric(0.35, shape[0]), len(best) - 1)]
    shares = np.where(rng.random((shape[0], 1)) < 0.6, rng.random((shape[0], 1)), rng.uniform(-2, 0, (shape[0], 1)))
    near = best[picks] + shares * (best[partners] - best[picks]) * ordered(space)
    shaken = rng.random(shape) < rng.random((shape[0], 1)) * min(1, 4 / space.dimension)
    near += shaken * 10 ** rng.uniform(-2.5, -0.5, (shape[0], 1)) * rng.standard_normal(shape) * ordered(space)
    near = np.where(rng.random(shape) < 0.5 / space.dimension, rng.uniform(-0.3, 1.3, shape), near)
    wide = rng.uniform(-0.15, 1.15, (size - shape[0], space.dimension))
    pool = gate.prepare(np.vstack([near, wide]))
    pool = pool[gate.opens(np.vstack([beside, pool]))[len(beside) :]]
    return pool if len(pool) >= size // 4 else np.vstack([pool, candidates(gate, size, rng, np.vstack([beside, pool]))])


def improve(search: Search, estimates: Estimates, gain: Criterion, pool: Floats) -> Found | None:
    """The best point that local searches find from the candidates in `pool`, which has the best first."""
    problem, criterion = estimates.problem, Guarded(gain, estimates.viability)
    space, cube = problem.space, Box.cube(problem.space.dimension)
    found = starts = _starts(pool)
    if ordered(space).any():
        climbed = ascend(criterion, starts, cube, ordered(space), np.full(len(starts), 0.03), steps=12)
        found = np.vstack([starts, climbed])
    if not space.real.all():
        found = np.vstack([found, neighbours(space, space.snap(found[-len(starts) :]), search.rng)])
    best = search.best(criterion.values, found)
    if best is None or not space.real.any() or not isinstance(gain, FrontGain):
        return best
    if not space.real.all():
        found = ascend(criterion, best[0][None], cube, space.real, np.array([0.02]), steps=8)
        best = search.best(criterion.values, np.vstack([best[0], found])) or best
    if not problem.obeys(found).all() or problem.constraints:
        best = search.best(criterion.values, np.vstack([best[0], _polish(estimates, gain, best[0])])) or best
    return best


def _starts(pool: Floats) -> Floats:
    """The best candidates, passing over those that lie close to a better one."""
    top = pool
    starts: list[Floats] = []
    while len(top) and len(starts) < _STARTS:
        starts.append(top[0])
        top = top[np.abs(top - top[0]).max(axis=1) > 0.05]
    return np.array(starts)


def _polish(estimates: Estimates, gain: FrontGain, start: Floats) -> Floats:
    """Points along the rules and the predicted limits, at whose walls an ascent of the whole criterion stalls."""
    bare = Guarded(replace(gain, limits=Score([])), estimates.viability)
    size = 1 + 10 * float(np.linalg.norm(bare.gradients(start[None])[1]))

    visited: list[Floats] = []

    def gradients(u: Floats) -> tuple[Floats, Floats]:
        visited.append(u)
        if len(visited) > _POLISH_STEPS:
            raise _Enough
        value, slope = bare.gradients(u[None])
        values, slopes = [value / size], [slope / size]
        for each in estimates.constraints:
            mean, std, dmean, dstd = each.model.gradients(u[None])
            for side, limit in zip((-1, 1), each.limits, strict=True):
                if np.isfinite(limit):
                    values.append(side * (limit - mean) - _SURE * std - 1e-7)
                    slopes.append(-side * dmean - _SURE * dstd)
        return np.concatenate(values), np.vstack(slopes)

    problem = estimates.problem
    with suppress(_Enough):
        solve(gradients, problem, start, Box.cube(len(start)), problem.space.real)
    return np.array(visited)


class _Enough(Exception):
    """Ends a polish, whose last digits are not worth their time."""
