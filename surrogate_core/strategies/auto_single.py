"""`auto` for one objective."""

from dataclasses import dataclass

from ..designs.spread import start
from ..optimising.plan import Plan
from ..strategy import Context, Proposal

START = (1, 2)


@dataclass(frozen=True)
class AutoSingle:
    def propose(self, context: Context, count: int) -> Proposal:
        history, d = context.history, context.problem.space.dimension
        size = min(max(int(START[0] * d + START[1]), 5), max(context.budget // 2, 2))
        if history.done.sum() < max(2, size / 2) or len(history) < size:
            return Proposal(start(context, max(size, count if not len(history) else 0), count), "start", context.state)
        plan = Plan(context)
        while len(plan.points) < count and plan.add():
            pass
        return plan.proposal()
