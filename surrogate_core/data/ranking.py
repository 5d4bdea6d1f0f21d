"""The order of merit of designs, by non-dominated sorting and crowding (Deb, Pratap, Agarwal and Meyarivan 2002).

`costs` (k, objectives) are all minimised. `violation` (k,) is 0 for a feasible point, and infinite for a failed one.
"""

import moocore
import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..spec.problem import Problem
from .history import History


def observed(problem: Problem, history: History) -> tuple[Floats, Floats]:
    """Every row's costs and violation. A row that is not done, or not allowed, has an infinite violation."""
    usable: Mask = history.done & history.allowed
    y = np.where(usable[:, None], history.y, 0.0)
    return problem.costs(y), np.where(usable, violation(problem, history, y), np.inf)


def violation(problem: Problem, history: History, y: Floats) -> Floats:
    """How far the outputs (k, m) lie outside their limits in all, each as a share of its range so far."""
    if not problem.constraints or not history.done.any():
        return np.zeros(len(y))
    spread = np.ptp(history.y[history.done][:, list(problem.constraints)], axis=0)
    return np.asarray((problem.violations(y) / np.where(spread > 0, spread, 1.0)).sum(axis=1))


def ranked(problem: Problem, history: History) -> Ints:
    """The done rows, best first: the feasible ones by their objectives, then the others by how far they miss."""
    rows = np.flatnonzero(history.done)
    costs, miss = problem.costs(history.y[rows]), violation(problem, history, history.y[rows])
    miss = miss + ~history.allowed[rows] * (1 + miss.max(initial=0.0))
    return rows[best_first(costs, miss) if costs.shape[1] > 1 else np.lexsort((costs.sum(axis=1), miss))]


def ranks(costs: Floats, violation: Floats) -> Ints:
    """0 for the best layer, 1 for the next. Infeasible points come after feasible ones, the least violated first."""
    feasible = violation <= 0
    layers = np.zeros(len(costs), dtype=int)
    if feasible.any():
        layer = moocore.pareto_rank(costs[feasible])
        layers[feasible] = layer - layer.min()
    layers[~feasible] = layers[feasible].max(initial=-1) + 1 + np.unique(violation[~feasible], return_inverse=True)[1]
    return layers


def leading(costs: Floats, violation: Floats) -> Mask:
    """Which points are feasible and dominated by no other feasible one."""
    return np.asarray((ranks(costs, violation) == 0) & (violation <= 0))


def crowding(costs: Floats) -> Floats:
    """The room around each point of one layer: infinite at its ends, and 0 for a copy of an earlier point."""
    _, distinct = np.unique(costs, axis=0, return_index=True)
    room = np.zeros(len(costs))
    for column in costs[distinct].T:
        order = np.argsort(column, kind="stable")
        line = column[order]
        if line[-1] > line[0]:
            room[distinct[order]] += np.concatenate([[np.inf], (line[2:] - line[:-2]) / (line[-1] - line[0]), [np.inf]])
    return room


def best_first(costs: Floats, violation: Floats, needed: int | None = None) -> Ints:
    """The indices of the `needed` fittest points, by rank and then by room."""
    layers, room = ranks(costs, violation), np.zeros(len(costs))
    last = np.sort(layers)[:needed].max(initial=0)
    for layer in np.flatnonzero(np.bincount(layers[violation <= 0])[: last + 1] > 2):
        room[layers == layer] = crowding(costs[layers == layer])
    return np.lexsort((-room, layers))[:needed]


def tournament(order: Ints, count: int, rng: np.random.Generator) -> Ints:
    """`count` parents, each the fitter of two drawn from `order`, which has the fittest first."""
    return np.asarray(order[rng.integers(len(order), size=(2, count)).min(axis=0)])
