"""Space-filling points that pass the gate: every strategy's start, and the study's fallback."""

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Floats
from ..spec.space import Space
from ..spec.variables import Choice, Ordered
from ..strategies.protocol import Context
from .gate import Gate
from .latin import latin_hypercube
from .repair import sample

_ENUMERATED = 200_000
_NEIGHBOURS = 2000


def start(context: Context, size: int, count: int) -> Floats:
    """The next `count` points of a first design of `size` points; fewer only if the space runs out.

    The design is an optimised Latin hypercube that depends on the seed alone, so it does not matter how it is
    asked for. Where rules, repeats or imported rows spoil it, or past its end, the points are spread out instead.
    """
    problem, history = context.problem, context.history
    points = np.empty((0, problem.space.dimension))
    if len(history) < size and not history.imported.any():
        design = problem.space.snap(latin_hypercube(size, points.shape[1], np.random.default_rng(context.seed)))
        if problem.obeys(design).all():
            points = context.gate.filter(design[len(history) : len(history) + count])
    return np.vstack([points, spread(context, count - len(points), points)])


def spread(context: Context, count: int, beside: Floats | None = None) -> Floats:
    """`count` new points, each far from all rows, from `beside` and from each other; fewer if the space runs out."""
    space = context.problem.space
    chosen = np.empty((0, space.dimension)) if beside is None else beside
    if count <= 0:
        return chosen[:0]
    pool = candidates(context.gate, 300 + min(20 * count, 2000 + 2 * count), context.rng, chosen, count)
    taken = np.vstack([context.history.u[-_NEIGHBOURS:], chosen])
    return pool[farthest(space, pool, taken, count)]


def candidates(gate: Gate, count: int, rng: np.random.Generator, beside: Floats | None = None, need: int = 1) -> Floats:
    """Up to `count` random points that pass the gate and are not in `beside`.

    With fewer than `need` found it tries harder, and in a small discrete space it tries every point.
    """
    problem, space = gate.problem, gate.problem.space
    beside = np.empty((0, space.dimension)) if beside is None else beside

    def new(u: Floats) -> Floats:
        return u[gate.opens(np.vstack([beside, u]))[len(beside) :]]

    pool = new(sample(problem, count, rng))
    if len(pool) < need:
        pool = new(np.vstack([pool, _grid(space) if space.size <= _ENUMERATED else sample(problem, 20 * count, rng)]))
        pool = pool[rng.permutation(len(pool))[:count]]
    return pool


def farthest(space: Space, pool: Floats, taken: Floats, count: int) -> list[int]:
    """The indices of up to `count` points of `pool`, each the farthest from `taken` and the ones before it."""
    if not len(pool):
        return []
    nearest = distances(space, pool, taken).min(axis=1, initial=np.inf)
    picked: list[int] = []
    for _ in range(min(count, len(pool))):
        picked.append(best := int(nearest.argmax()))
        nearest = np.minimum(nearest, distances(space, pool, pool[[best]])[:, 0])
        nearest[best] = -1.0
    return picked


def distances(space: Space, a: Floats, b: Floats) -> Floats:
    """Distances (len(a), len(b)) in the unit cube. Two different labels are half a side apart."""
    ordered = [i for i in range(space.dimension) if i not in space.categorical]
    squares = cdist(a[:, ordered], b[:, ordered], "sqeuclidean") if ordered else np.zeros((len(a), len(b)))
    for i in space.categorical:
        squares += 0.25 * (np.abs(a[:, i, None] - b[:, i]) > 1e-9)
    return np.asarray(np.sqrt(squares))


def _grid(space: Space) -> Floats:
    values = (
        v.values if isinstance(v, Ordered | Choice) else range(int(v.lower), int(v.upper) + 1) for v in space.free
    )
    axes = [[v.coordinate(value) for value in levels] for v, levels in zip(space.free, values, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, space.dimension)
