"""A scrambled Sobol sequence (Sobol 1967): the baseline that needs no model, and is even at whatever length it ends."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats
from .candidates import ModelStrategy
from .protocol import Context, Proposal, State

_BLOCK = 256
"""Points made at a time. A power of two keeps the sequence balanced."""
_RARE = 3
"""With fewer points of a block than this within the rules, the others are moved there and not skipped."""
_FRUITLESS = 8
"""Blocks in a row without a new design, after which the sequence gives way to a search for the last ones."""


@dataclass
class Place(State):
    position: int = 0


@dataclass(frozen=True)
class Sobol(ModelStrategy[Place]):
    """Walks along the sequence, and skips the points that break a rule or repeat a design."""

    state_type = Place

    def propose(self, context: Context[Place], count: int) -> Proposal:
        position = context.state.position
        points = np.empty((0, context.problem.space.dimension))
        patience = _FRUITLESS + len(context.history) // _BLOCK * (not position)
        fruitless = 0
        while len(points) < count and fruitless < patience:
            number, offset = divmod(position, _BLOCK)
            rest = _prepared(context, number)[offset:]
            new = _first_new(context, points, rest, count - len(points))
            points = np.vstack([points, rest[new]])
            position += new[-1] + 1 if len(points) == count else len(rest)
            fruitless = 0 if new else fruitless + 1
        points = np.vstack([points, context.spread(count - len(points), points)])
        return Proposal(points, "sobol", Place(position))


def _first_new(context: Context[Place], chosen: Floats, rest: Floats, count: int) -> list[int]:
    """The indices of the first `count` points of `rest` that pass the gate. Mostly these are simply the first."""
    for size in (count, len(rest)):
        passing = np.flatnonzero(context.gate.opens(rest[:size], chosen))
        if len(passing) >= count:
            break
    return [int(i) for i in passing[:count]]


def _prepared(context: Context[Place], number: int) -> Floats:
    problem = context.problem
    block = problem.space.snap(_block(problem.space.dimension, context.seed, number))
    return block if problem.obeys(block).sum() >= _RARE else context.gate.prepare(block)


@lru_cache(maxsize=4)
def _block(dimension: int, seed: int, number: int) -> Floats:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, rng=np.random.default_rng(seed))
    if number:
        engine.fast_forward(number * _BLOCK)
    return np.asarray(engine.random(_BLOCK))
