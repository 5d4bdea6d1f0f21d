"""`auto` for one objective, or for limits alone."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Floats
from ...data.penalties import without_penalties
from ..protocol import Context, Proposal, Strategy
from .descent import promised, sloped_rows
from .schedule import Schedule
from .state import SearchState
from .trust_region import LOCAL_FROM

MOST_FIRST = 6
"""Points of the first design. With many variables, steps near the best of them teach more than further ones would."""


@dataclass(frozen=True)
class AutoSingle(Strategy[SearchState]):
    state_type = SearchState

    def propose(self, context: Context[SearchState], count: int) -> Proposal:
        context = replace(context, history=without_penalties(context.problem, context.history))
        size = min(max(context.problem.space.dimension + 2, LOCAL_FROM), MOST_FIRST, max(context.budget // 2, 2))
        if promised(context.problem) and not len(context.history):
            return Proposal(_from_centre(context, count), "start")
        if not sloped_rows(context.problem, context.history).any() and context.starting(size, max(2, size / 2)):
            return Proposal(_first_design(context, size, count), "start")
        schedule = Schedule(context)
        while len(schedule.points) < count and schedule.add():
            pass
        return schedule.proposal()


def _from_centre(context: Context[SearchState], count: int) -> Floats:
    """With gradients, one run is enough to take a step from. Further slots get designs that are spread out."""
    centre = context.gate.filter(np.full(context.problem.space.dimension, 0.5))
    return np.vstack([centre, context.spread(count - len(centre), centre)])


def _first_design(context: Context[SearchState], size: int, count: int) -> Floats:
    """A Latin hypercube, and last the centre of the box, since bounds are mostly set around a design that works."""
    rows = len(context.history)
    size = size if rows else max(size, count)
    points = context.first_design(size - 1, count)
    if 0 <= size - 1 - rows < len(points) and len(centre := context.gate.filter(np.full(points.shape[1], 0.5), points)):
        points[size - 1 - rows] = centre[0]
    return points
