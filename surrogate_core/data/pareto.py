"""The best row, the Pareto front and its hypervolume."""

import math
from collections.abc import Mapping
from typing import Any

import moocore
import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..spec.problem import Problem
from .history import History

MARGIN = 0.1
"""A reference value lies this share of the front's range beyond its worst value."""
_EXACT = {2: math.inf, 3: math.inf, 4: 5000, 5: 500, 6: 100}
"""By the number of objectives, the size of front up to which the hypervolume is exact; 15 for more."""
_MOST_OBJECTIVES = 31
"""The most that moocore measures."""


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


def need_objectives(problem: Problem) -> None:
    """Raise `InputError` unless the problem has a front to look for."""
    if len(problem.objectives) < 2:
        remedy = 'Give two or more outputs a goal of "minimize" or "maximize", or use the strategy "auto".'
        raise InputError("strategy.name", "this strategy looks for a Pareto front", remedy)


def hypervolume(costs: Floats, reference: Floats) -> float:
    """The volume that costs (n, objectives) dominate below `reference`. Where that is too dear, an estimate."""
    inside = costs[(costs < reference).all(axis=1)]
    if not len(inside):
        return 0.0
    sides = reference - inside.min(axis=0)
    scaled = moocore.filter_dominated((inside - reference) / sides + 1)
    corner = np.ones(len(reference))
    if len(scaled) <= _EXACT.get(len(reference), 15):
        return float(moocore.hypervolume(scaled, ref=corner) * sides.prod())
    return float(moocore.hv_approx(scaled, ref=corner, nsamples=2**14, method="DZ2019-HW") * sides.prod())


def given_reference(problem: Problem) -> Floats:
    """The user's reference values as costs; NaN for an objective that has none."""
    outputs = (problem.outputs[j] for j in problem.objectives)
    return np.array([np.nan if o.reference is None else o.sign * o.reference for o in outputs])


def reference_point(problem: Problem, history: History, earlier: Mapping[str, float] | None = None) -> Floats:
    """The corner, as costs, from which the hypervolume is measured. There must be a feasible row.

    Where the user gave no value it lies just beyond the front, and never nearer than the `earlier` one, which is in
    the user's units. So a hypervolume falls neither when the front improves nor when it shrinks.
    """
    costs = problem.costs(history.y[front(problem, history)])
    extent = np.ptp(costs, axis=0)
    extent = np.where(extent > 0, extent, np.ptp(problem.costs(history.y[history.feasible]), axis=0))
    outputs = (problem.outputs[j] for j in problem.objectives)
    before = [o.sign * (earlier or {}).get(o.name, np.nan) for o in outputs]
    given = given_reference(problem)
    return np.where(np.isnan(given), np.fmax(costs.max(axis=0) + MARGIN * extent, before), given)


def progress(problem: Problem, history: History, earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`best` for one objective; `front` (its size), `hypervolume` and its `reference` for several.

    It is empty while no row is feasible. `earlier` is the last progress that was measured.
    """
    ids = front(problem, history)
    if not len(ids):
        return {}
    if len(problem.objectives) == 1:
        return {"best": float(history.y[ids[0], problem.objectives[0]])}
    if len(problem.objectives) > _MOST_OBJECTIVES:
        return {"front": len(ids)}
    reference = reference_point(problem, history, (earlier or {}).get("reference"))
    outputs = (problem.outputs[j] for j in problem.objectives)
    return {
        "front": len(ids),
        "hypervolume": hypervolume(problem.costs(history.y[ids]), reference),
        "reference": {o.name: float(o.sign * cost) for o, cost in zip(outputs, reference, strict=True)},
    }


def stalled(problem: Problem, history: History, window: int, tolerance: float) -> bool:
    """Whether the last `window` finished evaluations improved on the earlier ones by no more than `tolerance`."""
    finished = np.flatnonzero(~history.pending)
    earlier = finished[:-window][history.feasible[finished[:-window]]]
    if not len(earlier) or len(problem.objectives) > _MOST_OBJECTIVES:
        return False
    costs = problem.costs(history.y)
    if len(problem.objectives) == 1:
        best = costs[history.feasible].min()
        return bool(costs[earlier].min() - best <= tolerance * (np.median(costs[history.feasible]) - best))
    reference = reference_point(problem, history)
    varying = (costs[history.feasible] != reference).any(axis=0)
    costs, reference = np.where(varying, costs, 0.0), np.where(varying, reference, 1.0)
    now = hypervolume(costs[history.feasible], reference)
    return now > 0 and now - hypervolume(costs[earlier], reference) <= tolerance * now
