"""Space-filling points that pass the gate: every strategy's start, and the study's fallback."""

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Floats
from ..spec.space import Space
from ..spec.variables import Integer, Real
from .gate import Gate
from .greedy import greedy
from .repair import sample

_ENUMERATED = 200_000
"""A discrete space up to this size is listed in full, in well under a second, to find its last designs."""
_NEIGHBOURS = 2000
"""The latest rows that a new point keeps away from, which bounds the time in a large study."""


def spread(gate: Gate, rows: Floats, count: int, rng: np.random.Generator, beside: Floats) -> Floats:
    """`count` new points, each far from the `rows`, from `beside` and from each other; fewer if the space runs out."""
    if count <= 0:
        return rows[:0]
    pool = candidates(gate, 300 + min(20 * count, 2000 + 2 * count), rng, beside, count)
    return pool[greedy(Spacing(gate.problem.space, pool, np.vstack([rows[-_NEIGHBOURS:], beside])), count)[0]]


def candidates(gate: Gate, count: int, rng: np.random.Generator, beside: Floats | None = None, need: int = 1) -> Floats:
    """Up to `count` random points that pass the gate and are not in `beside`.

    With fewer than `need` found it tries harder, and in a small discrete space it tries every point.
    """
    problem, space = gate.problem, gate.problem.space
    pool = sample(problem, count, rng)
    pool = pool[gate.opens(pool, beside)]
    if len(pool) < need:
        pool = np.vstack([pool, _grid(space) if space.size <= _ENUMERATED else sample(problem, 20 * count, rng)])
        pool = pool[gate.opens(pool, beside)]
        pool = pool[rng.permutation(len(pool))[:count]]
    return pool


class Spacing:
    """The maximin criterion: each point's distance from the nearest of `taken`, times its `weight`."""

    def __init__(self, space: Space, pool: Floats, taken: Floats, weight: Floats | float = 1.0) -> None:
        self._space, self._pool, self._weight = space, pool, weight
        self.nearest = nearest(space, pool, taken)

    def values(self) -> Floats:
        return self._weight * self.nearest

    def pick(self, i: int) -> None:
        self.nearest = np.minimum(self.nearest, distances(self._space, self._pool, self._pool[[i]])[:, 0])


def nearest(space: Space, pool: Floats, taken: Floats) -> Floats:
    """Each point's distance from the nearest of `taken`. It works in blocks, to bound the memory."""
    blocks = (taken[first : first + 1000] for first in range(0, max(len(taken), 1), 1000))
    return np.asarray(np.min([distances(space, pool, b).min(axis=1, initial=np.inf) for b in blocks], axis=0))


def distances(space: Space, a: Floats, b: Floats) -> Floats:
    """Distances (len(a), len(b)) in the unit cube. Two different labels are half a side apart."""
    ordered = [i for i in range(space.dimension) if i not in space.categorical]
    squares = cdist(a[:, ordered], b[:, ordered], "sqeuclidean") if ordered else np.zeros((len(a), len(b)))
    for i in space.categorical:
        squares += 0.25 * (np.abs(a[:, i, None] - b[:, i]) > 1e-9)
    return np.asarray(np.sqrt(squares))


def _grid(space: Space) -> Floats:
    values = (range(int(v.lower), int(v.upper) + 1) if isinstance(v, Real | Integer) else v.values for v in space.free)
    axes = [[v.coordinate(value) for value in levels] for v, levels in zip(space.free, values, strict=True)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, space.dimension)
    return np.unique(space.snap(grid), axis=0) if space.conditions else grid
