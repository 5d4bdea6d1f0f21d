"""`auto` for one objective."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Floats
from ...data.penalties import without_penalties
from ...sampling.space_filling import start
from ..protocol import Context, Proposal
from .schedule import Plan


@dataclass(frozen=True)
class AutoSingle:
    def propose(self, context: Context, count: int) -> Proposal:
        context = replace(context, history=without_penalties(context.problem, context.history))
        history, d = context.history, context.problem.space.dimension
        size = min(max(d + 2, 5), max(context.budget // 2, 2))
        if history.done.sum() < max(2, size / 2) or len(history) < size:
            return Proposal(_first_design(context, size, count), "start", context.state)
        plan = Plan(context, count)
        while len(plan.points) < count and plan.add():
            pass
        return plan.proposal()


def _first_design(context: Context, size: int, count: int) -> Floats:
    """A Latin hypercube, and last the centre of the box, since bounds are mostly set around a design that works."""
    rows = len(context.history)
    size = size if rows else max(size, count)
    points = start(context, size - 1, count)
    if 0 <= size - 1 - rows < len(points):
        centre = context.gate.prepare(np.full(points.shape[1], 0.5))
        if context.gate.opens(np.vstack([points, centre]))[-1]:
            points[size - 1 - rows] = centre[0]
    return points
