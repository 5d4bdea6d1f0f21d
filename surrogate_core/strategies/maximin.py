"""Sequential maximin distance design (Johnson, Moore and Ylvisaker 1990): each point is the farthest from all rows."""

from dataclasses import dataclass

from ..sampling.greedy import greedy
from ..sampling.space_filling import Spacing
from .candidates import ModelStrategy, landmark_pool
from .protocol import Context, Proposal, State, check_initial

_RIVALS = 5000
"""The latest rows that a new point keeps away from, which bounds the time in a large study."""


@dataclass(frozen=True)
class Maximin(ModelStrategy[State]):
    """`initial` is the size of the Latin hypercube that comes first."""

    initial: int | None = None

    def __post_init__(self) -> None:
        check_initial(self.initial)

    def propose(self, context: Context[State], count: int) -> Proposal:
        space = context.problem.space
        if context.starting(size := self.initial or 2 * space.dimension + 2):
            return Proposal(context.first_design(size, count), "start")
        pool = landmark_pool(context, count)
        picked, value = greedy(Spacing(space, pool, context.history.u[-_RIVALS:]), count)
        return Proposal(pool[picked], "maximin", info={"criterion": value})
