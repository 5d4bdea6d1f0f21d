"""An optimal Latin hypercube (Morris and Mitchell 1995): the whole budget as one design, laid out beforehand."""

from dataclasses import dataclass

from .candidates import ModelStrategy
from .protocol import Context, Proposal, State


@dataclass
class Layout(State):
    size: int | None = None


@dataclass(frozen=True)
class Olhd(ModelStrategy[Layout]):
    """A budget that is raised later leaves the design as it is, and the further points fill its gaps."""

    state_type = Layout

    def propose(self, context: Context[Layout], count: int) -> Proposal:
        size = context.state.size or context.budget
        return Proposal(context.first_design(size, count), "latin", Layout(size))
