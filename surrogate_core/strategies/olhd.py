"""An optimal Latin hypercube (Morris and Mitchell 1995): the whole budget as one design, laid out beforehand."""

from dataclasses import dataclass

from ..sampling.space_filling import start
from ..surrogates.blended import Blended
from .protocol import Context, Proposal


@dataclass(frozen=True)
class Olhd(Blended):
    """A budget that is raised later leaves the design as it is, and the further points fill its gaps."""

    def propose(self, context: Context, count: int) -> Proposal:
        size = context.state.get("size", context.budget)
        return Proposal(start(context, size, count), "latin", {"size": size})
