"""The order of merit of the done rows, and the rows that a model of bounded size takes."""

import numpy as np

from ..base.arrays import Ints
from ..spec.problem import Problem
from .history import History


def ranked(problem: Problem, history: History) -> Ints:
    """The done rows, best first: the feasible ones by objective, then the others by how far they miss."""
    rows = np.flatnonzero(history.done)
    y = history.y[rows]
    limited = y[:, list(problem.constraints)]
    spread = np.median(abs(limited - np.median(limited, axis=0)), axis=0)
    miss = (problem.violations(y) / np.where(spread > 0, spread, 1.0)).sum(axis=1)
    return rows[np.lexsort((problem.costs(y).sum(axis=1), miss, ~history.allowed[rows]))]


def representative(order: Ints, most: int) -> Ints:
    """At most `most` of the ranked rows: the best, the latest, and others from all through the study."""
    if len(order) <= most:
        return np.sort(order)
    kept = np.union1d(order[: most // 4], np.sort(order)[-(most // 8) :])
    others = np.setdiff1d(order, kept)
    shuffled = others[np.argsort(others * 0.6180339887498949 % 1)]  # a row stays chosen while the study grows
    return np.union1d(kept, shuffled[: most - len(kept)])
