"""Non-dominated sorting and crowding (Deb, Pratap, Agarwal and Meyarivan 2002)."""

import moocore
import numpy as np

from ..base.arrays import Floats, Ints, Mask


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
