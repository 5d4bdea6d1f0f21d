"""Sequential maximin distance design (Johnson, Moore and Ylvisaker 1990): each point is the farthest from all rows."""

from dataclasses import dataclass

import numpy as np

from ..sampling.space_filling import farthest
from ..surrogates.blended import Blended
from ..surrogates.targets import check_initial
from .candidates import Region, first_design
from .max_entropy import entropy_pool
from .protocol import Context, Proposal

_RIVALS = 5000


@dataclass(frozen=True)
class Maximin(Blended):
    """`initial` is the size of the Latin hypercube that comes first."""

    initial: int | None = None

    def __post_init__(self) -> None:
        check_initial(self.initial)

    def propose(self, context: Context, count: int) -> Proposal:
        space, taken = context.problem.space, context.history.u[-_RIVALS:]
        if proposal := first_design(context, self.initial or 2 * space.dimension + 2, count):
            return proposal
        region = Region(context)
        pool = entropy_pool(region, count)
        points = pool[farthest(space, pool, taken, count)]
        return Proposal(points, "maximin", info={"criterion": np.max(region.nearest(points[:1], taken), initial=0.0)})
