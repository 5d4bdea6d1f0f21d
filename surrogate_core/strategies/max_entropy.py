"""Sequential maximum entropy design (Shewry and Wynn 1987; Li 2007, section 2.6).

It starts at the centre, goes to the corners, and then fills the space with a liking for its faces. It uses no values.
"""

from dataclasses import dataclass

from ..acquisition.entropy import Entropy
from ..sampling.greedy import greedy
from .candidates import PoolStrategy, landmark_pool
from .protocol import Context, Proposal, State


@dataclass(frozen=True)
class MaxEntropy(PoolStrategy[State]):
    def propose(self, context: Context[State], count: int) -> Proposal:
        pool = landmark_pool(context, count)
        picked, value = greedy(Entropy(pool, context.history.u, context.problem.space.categorical), count)
        return Proposal(pool[picked], "entropy", info={"criterion": value})
