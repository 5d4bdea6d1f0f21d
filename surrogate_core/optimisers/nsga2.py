"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), for functions that are cheap to evaluate, such as models."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats
from ..data.ranking import best_first, ranks, tournament
from ..sampling.repair import repair, sample
from ..spec.problem import Problem
from ..spec.space import Space

Evaluate = Callable[[Floats], tuple[Floats, Floats]]
"""From points (k, d) to their costs and violation."""

_CROSSOVER_INDEX = _MUTATION_INDEX = 10
"""Half the usual 20. The wider steps suit a search of few generations."""
_LEAPS = 0.1
"""The share of mutations that draw a variable anew, to reach parts of a front that lie far from the others."""


def nsga2(
    problem: Problem, evaluate: Evaluate, start: Floats, rng: np.random.Generator, size: int, generations: int
) -> tuple[Floats, Floats, Floats]:
    """The best layer after evolving `start` and random points: points that keep the rules, costs, violation."""
    u = _allowed(problem, np.vstack([problem.space.snap(start), sample(problem, size, rng)]))
    costs, violation = evaluate(u)
    for generation in range(generations + 1):
        kept = best_first(costs, violation, size)
        u, costs, violation = u[kept], costs[kept], violation[kept]
        if generation < generations:
            mothers, fathers = u[tournament(np.arange(len(u)), 2 * size, rng).reshape(2, size)]
            children = _allowed(problem, _mutate(problem.space, _cross(problem.space, mothers, fathers, rng), rng))
            if len(children):
                more, broken = evaluate(children)
                u, costs, violation = np.vstack([u, children]), np.vstack([costs, more]), np.append(violation, broken)
    best = np.flatnonzero(ranks(costs, violation) == 0)
    best = best[np.unique(u[best], axis=0, return_index=True)[1]]
    return u[best], costs[best], violation[best]


def _allowed(problem: Problem, u: Floats) -> Floats:
    u = repair(problem, u, steps=8)
    return u[problem.obeys(u)]


def _cross(space: Space, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
    """Simulated binary crossover of half the variables. Labels are only swapped."""
    draw = rng.random(mothers.shape)
    spread = np.where(draw <= 0.5, 2 * draw, 0.5 / (1 - draw)) ** (1 / (_CROSSOVER_INDEX + 1))
    spread[:, list(space.categorical)] = 1.0
    crossed = (mothers + fathers + rng.choice([-1, 1], mothers.shape) * spread * (mothers - fathers)) / 2
    return np.where(rng.random(mothers.shape) < 0.5, crossed, mothers)


def _mutate(space: Space, u: Floats, rng: np.random.Generator) -> Floats:
    """Polynomial mutation of one variable in d. A discrete variable moves by a level at least."""
    sizes = 1 - rng.random(u.shape) ** (1 / (_MUTATION_INDEX + 1))
    sizes = np.maximum(sizes, [1 / v.levels if v.levels else 0.0 for v in space.free])
    leaps = rng.random(u.shape) < _LEAPS
    leaps[:, list(space.categorical)] = True
    moved = np.where(leaps, rng.uniform(-0.1, 1.1, u.shape), u + rng.choice([-1, 1], u.shape) * sizes)
    return space.snap(np.where(rng.random(u.shape) < min(1 / u.shape[1], 0.5), moved, u))
