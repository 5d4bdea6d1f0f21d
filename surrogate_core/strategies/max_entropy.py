"""Sequential maximum entropy design (Shewry and Wynn 1987; Li 2007, section 2.6).

It starts at the centre, goes to the corners, and then fills the space with a liking for its faces. It uses no values.
"""

from dataclasses import dataclass

import numpy as np

from ..acquisition.entropy import Entropy
from ..base.arrays import Floats
from ..surrogates.blended import Blended
from .candidates import MOST_POINTS, Region
from .protocol import Context, Proposal


@dataclass(frozen=True)
class MaxEntropy(Blended):
    def propose(self, context: Context, count: int) -> Proposal:
        count = min(count, MOST_POINTS)
        pool = entropy_pool(Region(context), count)
        picked, value = Entropy(pool, context.history.u, context.problem.space.categorical).best(count)
        return Proposal(pool[picked], "entropy", info={"criterion": value})


def entropy_pool(region: Region, count: int) -> Floats:
    """Candidates: the centre first, then corners and the middles of edges and faces, then random points."""
    d = region.context.problem.space.dimension
    landmarks = region.context.rng.choice([0.0, 0.5, 1.0], (200, d), p=[0.4, 0.2, 0.4])
    return region.pool(1000, count, np.vstack([np.full(d, 0.5), landmarks]))
