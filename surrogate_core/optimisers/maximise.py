"""Find the point of greatest acquisition that passes the gate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..acquisition.protocol import Acquisition
from ..base.arrays import Floats, Mask
from ..sampling.gate import Gate
from ..sampling.space_filling import candidates, distances
from ..spec.space import Space
from .local import Box, ascend, climb

CANDIDATES = 600
"""Random points tried before any ascent. One call of a model for all of them costs as much as a few steps."""
STARTS = 6
"""Ascents, which share each call of the acquisition."""
APART = 0.08
"""The least distance between two starts, so that they do not all climb one hill."""
POLISH_CALLS = 16
"""Evaluations for the search along rules and limits. Its further digits are not worth their time."""
ROUNDED = 3
"""Discrete variables that a step also rounds the other way. A limit often allows only one of the two."""
ASTRAY = 1e-6
"""A climb that ends this far outside a constraint has found no way to keep it."""
DIRECT_EVALUATIONS = 150
"""For each variable. Sasena et al. (2002) spend about 300 on two."""


class Found(NamedTuple):
    point: Floats
    value: float


def maximise(
    acquisition: Acquisition,
    gate: Gate,
    rng: np.random.Generator,
    *,
    around: Floats,
    beside: Floats,
    pool: Floats | None = None,
    box: Box | None = None,
    constraints: Sequence[Acquisition] = (),
    direct: bool = False,
    calls: float = math.inf,
) -> Found | None:
    """The best new point, or None if none is found.

    `around` (k, d) are good points, the best first. `beside` are those already chosen for this batch, which the gate
    does not know yet. The search starts from the best of `pool`, by default `candidates_around` the good points, and
    ends with a climb along the `constraints`, which are to stay at 0 or above. With `direct`, DIRECT does the search.

    With a `box` it is a trust-region step instead: one climb from `around[0]`, inside the box and the constraints,
    which is cut short after so many `calls`.
    """
    search = _Search(acquisition, gate, rng, beside)
    if box is not None:
        return search.step(around[0], box, constraints, calls)
    if direct and (found := search.by_direct()):
        return found
    pool = candidates_around(gate, rng, around, beside) if pool is None else pool
    if not len(pool):
        return None
    return search.by_gradients(pool, around, constraints) if acquisition.smooth else search.by_values(pool)


def best_of(acquisition: Acquisition, gate: Gate, pool: Floats, beside: Floats) -> Found | None:
    """The best new point of `pool`, without a search."""
    points, worth = _ranked(acquisition, gate, pool, beside)
    return Found(points[0], float(worth[0])) if len(points) else None


def candidates_around(gate: Gate, rng: np.random.Generator, around: Floats, beside: Floats) -> Floats:
    """Points that keep the rules, from all over the cube and at many distances from the good points `around`."""
    space, rules = gate.problem.space, gate.problem.rules
    if rules or not space.real.any():
        wide = candidates(gate, CANDIDATES // (3 if rules else 1), rng, beside)
        return np.vstack([wide, gate.filter(_near(space, around, CANDIDATES // 4, rng), beside)])
    wide = rng.uniform(-0.03, 1.03, (CANDIDATES // 2, space.dimension))  # some on the faces
    return gate.filter(np.vstack([wide, _near(space, around, CANDIDATES // 2, rng)]), beside)


@dataclass(frozen=True, eq=False)
class _Search:
    acquisition: Acquisition
    gate: Gate
    rng: np.random.Generator
    beside: Floats

    def by_gradients(self, pool: Floats, around: Floats, constraints: Sequence[Acquisition]) -> Found | None:
        """The best candidates, moved uphill, then from level to level, and last along any rules and limits."""
        problem, space = self.gate.problem, self.gate.problem.space
        starts = _starts(pool, self.acquisition.values(pool))
        ascended = self._ascend(starts, around, space.ordered)
        pool = np.vstack([starts, ascended])
        for _ in range(0 if space.real.all() else 2):
            pool = self._ranked(np.vstack([pool, _neighbours(space, pool[-STARTS:], self.rng)]))[0][: STARTS // 2]
            pool = np.vstack([pool, self._ascend(pool, around, space.real)])
        best = self._best(pool)
        if best is None or not space.real.any() or not (constraints or not problem.obeys(ascended).all()):
            return best
        size = 1 + 10 * float(np.linalg.norm(self.acquisition.gradients(best.point[None])[1]))
        cube = Box.cube(space.dimension)
        path = climb(
            self.acquisition,
            constraints,
            problem,
            best.point,
            cube,
            space.moving(best.point, space.real),
            size,
            POLISH_CALLS,
        )
        return self._best(path)

    def by_values(self, pool: Floats) -> Found | None:
        """The best candidates, then ever smaller clouds around them."""
        pool, worth = self._ranked(pool)
        if not len(pool):
            return None
        for scale in np.geomspace(0.15, 1e-3, 9):
            starts = _starts(pool, worth)[: 3 if scale > 0.02 else 1]
            cloud = np.repeat(starts, 90 // len(starts), axis=0)
            lengths = scale * 10 ** self.rng.uniform(-1, 0.3, cloud.shape) * self.gate.problem.space.ordered
            cloud += lengths * self.rng.standard_normal(cloud.shape)
            pool, worth = self._ranked(np.vstack([starts, cloud]))
        return Found(pool[0], float(worth[0]))

    def by_direct(self) -> Found | None:
        """The best new point among those that DIRECT visits (Jones, Perttunen and Stuckman 1993)."""
        problem, d, visited = self.gate.problem, self.gate.problem.space.dimension, []

        def loss(u: Floats) -> float:
            visited.append(point := self.gate.prepare(u))
            value = float(self.acquisition.values(point)[0]) if problem.obeys(point)[0] else -np.inf
            return -float(np.arcsinh(max(value, -1e300)))  # logarithms of tiny improvements would dwarf the rest

        scipy.optimize.direct(loss, [(0.0, 1.0)] * d, maxfun=DIRECT_EVALUATIONS * d, locally_biased=False, vol_tol=0.0)
        return self._best(np.vstack(visited))

    def step(self, point: Floats, box: Box, constraints: Sequence[Acquisition], calls: float) -> Found | None:
        """A climb in all ordered variables and, for some ways to round the discrete ones, another in the real ones."""
        problem, space = self.gate.problem, self.gate.problem.space

        def climbed(start: Floats, free: Mask) -> Floats:
            size = 10 * float(self.acquisition.values(start[None])[0])
            return np.asarray(
                climb(self.acquisition, constraints, problem, start, box, space.moving(start, free), size, calls)[-1]
            )

        point = climbed(point, space.ordered)
        if (space.ordered == space.real).all():
            return self._best(point[None])
        ends = space.snap(np.array([climbed(start, space.real) for start in _roundings(space, point)]))
        kept = np.all([each.values(ends) > -ASTRAY for each in constraints], axis=0) & np.ones(len(ends), bool)
        return self._best(ends[kept]) or self._best(ends[:1])

    def _ascend(self, starts: Floats, around: Floats, free: Mask) -> Floats:
        space = self.gate.problem.space
        if not free.any() or not len(starts):
            return starts
        reach = 0.3 * distances(space, starts, around).min(axis=1, initial=0.2) + 1e-7
        steps = 15 + min(space.dimension, 25)
        return space.snap(
            ascend(self.acquisition, starts, Box.cube(space.dimension), space.moving(starts, free), reach, steps)
        )

    def _best(self, pool: Floats) -> Found | None:
        return best_of(self.acquisition, self.gate, pool, self.beside)

    def _ranked(self, pool: Floats) -> tuple[Floats, Floats]:
        return _ranked(self.acquisition, self.gate, pool, self.beside)


def _ranked(acquisition: Acquisition, gate: Gate, pool: Floats, beside: Floats) -> tuple[Floats, Floats]:
    """The points that pass the gate, best first, and their values."""
    pool = gate.filter(pool, beside)
    worth = np.nan_to_num(acquisition.values(pool), nan=-np.inf) if len(pool) else np.empty(0)
    order = np.argsort(-worth, kind="stable")
    return pool[order], worth[order]


def _starts(pool: Floats, values: Floats) -> Floats:
    """The best candidates, passing over those that lie close to a better one."""
    top = pool[np.argsort(-values, kind="stable")[: 20 * STARTS]]
    chosen, apart = [0], np.ones(len(top), bool)
    while len(chosen) < STARTS:
        apart &= np.abs(top - top[chosen[-1]]).max(axis=1) > APART
        if not apart.any():
            break
        chosen.append(int(apart.argmax()))
    return top[chosen]


def _roundings(space: Space, point: Floats) -> Floats:
    """The nearest design, and those that round its most doubtful variables the other way, singly and together."""
    nearest = space.snap(point[None])[0]
    levels = np.array([v.levels for v in space.free]) * space.ordered
    off = (point - nearest) * levels
    doubtful = [i for i in np.argsort(-abs(off))[:ROUNDED] if abs(off[i]) > 1e-3]
    flips = np.eye(len(point))[doubtful] * np.sign(off) / np.maximum(levels, 1)
    return space.snap(nearest + np.vstack([np.zeros(len(point)), flips, *[flips.sum(axis=0)] * (len(flips) > 1)]))


def _near(space: Space, around: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Steps of many lengths from the good points. With many variables, a step moves only some."""
    if not len(around):
        return around
    shape = count, space.dimension
    points = around[(len(around) * rng.random(count) ** 2).astype(int)]
    lengths = 10 ** (-0.4 - 3.6 * rng.random((count, 1)) ** 1.5)
    points += lengths * rng.standard_normal(shape) * (rng.random(shape) < 6 / space.dimension) * space.ordered
    redrawn = rng.random(shape) < np.where(space.real, 0.2, 0.7) / space.dimension
    return np.where(redrawn, rng.random(shape), points)


def _neighbours(space: Space, points: Floats, rng: np.random.Generator) -> Floats:
    """Points that differ from one of `points` in one discrete variable: by a level, or by any of some labels."""
    blocks = [points[:0]]
    for i in np.flatnonzero(~space.real).tolist():
        levels = space.free[i].levels
        for shift in rng.permutation(levels - 1)[:8] + 1 if i in space.categorical else (-1, 1):
            moved = points.copy()
            moved[:, i] += shift / levels
            if i in space.categorical:
                moved[:, i] %= 1.0
            blocks.append(moved)
    return space.snap(np.vstack(blocks))
