"""Find the point of greatest criterion that passes the gate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import direct

from ..acquisition.protocol import Criterion
from ..base.arrays import Floats, Mask
from ..sampling.gate import Gate
from ..sampling.space_filling import candidates, distances
from ..spec.space import Space
from .local import Box, ascend, solve

STARTS = 6

Values = Callable[[Floats], Floats]
Found = tuple[Floats, float]
"""A point (d,) and its value."""


@dataclass(frozen=True, eq=False)
class Search:
    """A search of the unit cube. Each method returns None if it finds no new point.

    Candidates come from all over the cube, and at many scales from `around` (k, d), good points with the best first.
    `beside` are the points already chosen for this batch, which the gate does not know yet.
    """

    gate: Gate
    rng: np.random.Generator
    around: Floats
    beside: Floats
    size: int = field(default=600)

    def maximise(self, criterion: Criterion) -> Found | None:
        """The best candidates, refined along the criterion's gradient."""
        space = self._space
        pool = self._pool()
        if not len(pool):
            return None
        starts = self._starts(pool, criterion.values(pool))
        pool = np.vstack([starts, self._refine(criterion, starts, ordered(space))])
        if not space.real.all():
            for _ in range(2):
                pool = self._ranked(criterion.values, np.vstack([pool, neighbours(space, pool[-STARTS:], self.rng)]))[0]
                pool = pool[: STARTS // 2]
                pool = np.vstack([pool, self._refine(criterion, pool, space.real)])
        return self.best(criterion.values, pool)

    def maximise_values(self, values: Values) -> Found | None:
        """For a criterion without a gradient: the best candidates, then ever smaller clouds around them."""
        pool, worth = self._ranked(values, self._pool())
        if not len(pool):
            return None
        for scale in np.geomspace(0.15, 1e-3, 9):
            starts = self._starts(pool, worth)[: 3 if scale > 0.02 else 1]
            cloud = np.repeat(starts, 90 // len(starts), axis=0)
            lengths = scale * 10 ** self.rng.uniform(-1, 0.3, cloud.shape) * ordered(self._space)
            cloud += lengths * self.rng.standard_normal(cloud.shape)
            pool, worth = self._ranked(values, np.vstack([starts, cloud]))
        return pool[0], float(worth[0])

    def maximise_direct(self, values: Values, evaluations: int) -> Found | None:
        """The best new point among those that DIRECT visits (Jones, Perttunen and Stuckman 1993)."""
        visited = []

        def loss(u: Floats) -> float:
            visited.append(point := self.gate.prepare(u))
            value = float(values(point)[0]) if self.gate.problem.obeys(point)[0] else -np.inf
            return -float(np.arcsinh(max(value, -1e300)))  # logarithms of tiny improvements would dwarf the rest

        direct(loss, [(0.0, 1.0)] * self._space.dimension, maxfun=evaluations, locally_biased=False, vol_tol=0.0)
        return self.best(values, np.vstack(visited))

    def best(self, values: Values, pool: Floats) -> Found | None:
        """The best point of `pool` that passes the gate."""
        points, worth = self._ranked(values, pool)
        return (points[0], float(worth[0])) if len(points) else None

    @property
    def _space(self) -> Space:
        return self.gate.problem.space

    @cached_property
    def _box(self) -> Box:
        return Box.cube(self._space.dimension)

    def _ranked(self, values: Values, pool: Floats) -> tuple[Floats, Floats]:
        """The points that pass the gate, best first, and their values."""
        pool = self.gate.prepare(pool)
        pool = pool[self.gate.opens(np.vstack([self.beside, pool]))[len(self.beside) :]]
        worth = np.nan_to_num(values(pool), nan=-np.inf) if len(pool) else np.empty(0)
        order = np.argsort(-worth, kind="stable")
        return pool[order], worth[order]

    def _pool(self) -> Floats:
        space, problem = self._space, self.gate.problem
        if problem.rules or not space.real.any():
            wide = candidates(self.gate, self.size // (3 if problem.rules else 1), self.rng, self.beside)
            near = self.gate.prepare(self._near(self.size // 4))
            return np.vstack([wide, near[self.gate.opens(np.vstack([self.beside, near]))[len(self.beside) :]]])
        wide = self.rng.uniform(-0.03, 1.03, (self.size // 2, space.dimension))  # some on the faces
        return space.snap(np.vstack([wide, self._near(self.size // 2)]))

    def _near(self, count: int) -> Floats:
        """Steps of many lengths from the good points. With many variables, a step moves only some."""
        if not len(self.around):
            return self.around
        rng, space = self.rng, self._space
        shape = count, space.dimension
        points = self.around[(len(self.around) * rng.random(count) ** 2).astype(int)]
        lengths = 10 ** (-0.4 - 3.6 * rng.random((count, 1)) ** 1.5)
        points += lengths * rng.standard_normal(shape) * (rng.random(shape) < 6 / space.dimension) * ordered(space)
        redrawn = rng.random(shape) < np.where(space.real, 0.2, 0.7) / space.dimension
        return np.where(redrawn, rng.random(shape), points)

    def _starts(self, pool: Floats, values: Floats) -> Floats:
        """The best candidates, passing over those that lie close to a better one."""
        top = pool[np.argsort(-values, kind="stable")[: 20 * STARTS]]
        chosen, apart = [0], np.ones(len(top), bool)
        while len(chosen) < STARTS:
            apart &= np.abs(top - top[chosen[-1]]).max(axis=1) > 0.08
            if not apart.any():
                break
            chosen.append(int(apart.argmax()))
        return top[chosen]

    def _refine(self, criterion: Criterion, starts: Floats, free: Mask) -> Floats:
        if not free.any() or not len(starts):
            return starts
        space, problem = self._space, self.gate.problem
        reach = 0.3 * distances(space, starts, self.around).min(axis=1, initial=0.2) + 1e-7
        refined = ascend(criterion, starts, self._box, free, reach, steps=15 + min(space.dimension, 25))
        for i in np.flatnonzero(~problem.obeys(space.snap(refined)))[:2]:
            size = 1 + 10 * float(np.linalg.norm(criterion.gradients(starts[[i]])[1]))

            def scaled(u: Floats, size: float = size) -> tuple[Floats, Floats]:
                value, slope = criterion.gradients(u[None])
                return value / size, slope / size

            refined[i] = solve(scaled, problem, starts[i], self._box, free)
        return space.snap(refined)


def ordered(space: Space) -> Mask:
    """The coordinates along which a gradient has a meaning."""
    mask = np.ones(space.dimension, bool)
    mask[list(space.categorical)] = False
    return mask


def neighbours(space: Space, points: Floats, rng: np.random.Generator) -> Floats:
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
