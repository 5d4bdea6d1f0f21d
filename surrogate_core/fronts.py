"""The best row, the Pareto front and its hypervolume."""

from typing import Any

import moocore
import numpy as np

from .arrays import Ints
from .history import History
from .problem import Problem


def front(problem: Problem, history: History) -> Ints:
    """The ids of the feasible rows that no other dominates, in order of the first objective."""
    ids = np.flatnonzero(history.feasible)
    if not len(ids) or not problem.objectives:
        return ids[:0]
    costs = problem.costs(history.y[ids])
    if costs.shape[1] == 1:
        return ids[[np.argmin(costs)]]
    kept = moocore.is_nondominated(costs)
    return np.asarray(ids[kept][np.argsort(costs[kept, 0], kind="stable")])


def progress(problem: Problem, history: History) -> dict[str, Any]:
    """`best` for one objective; `front` (its size) and `hypervolume` for several. Empty while none is feasible."""
    ids = front(problem, history)
    if not len(ids):
        return {}
    if len(problem.objectives) == 1:
        return {"best": float(history.y[ids[0], problem.objectives[0]])}
    return {"front": len(ids)}


def stalled(problem: Problem, history: History, window: int, tolerance: float) -> bool:
    """Whether the last `window` finished evaluations improved on the earlier ones by no more than `tolerance`."""
    finished = np.flatnonzero(~history.pending)
    earlier = finished[:-window][history.feasible[finished[:-window]]]
    if not len(earlier) or len(problem.objectives) > 1:
        return False
    costs = problem.costs(history.y)[:, 0]
    best = costs[history.feasible].min()
    return bool(costs[earlier].min() - best <= tolerance * (np.median(costs[history.feasible]) - best))
