"""The best row, the Pareto front and its hypervolume."""

import math
from collections.abc import Mapping

import moocore
import numpy as np

from ..base.arrays import Floats, Ints
from ..spec.problem import Problem
from .history import History

MARGIN = 0.1
"""A reference value lies this share of the front's range beyond its worst value, so that the ends count too."""
_EXACT = {2: math.inf, 3: math.inf, 4: 5000, 5: 500, 6: 100}
"""By the number of objectives, the size of front whose exact hypervolume is still quick; 15 for more."""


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
