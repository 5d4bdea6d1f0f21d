"""The part of the space that is worth a run: within the rules, and where the simulator is expected to work."""

from functools import cached_property

import numpy as np

from ..base.arrays import Floats, Mask
from ..sampling.lattice import lattice
from ..sampling.repair import sample
from ..sampling.space_filling import candidates, distances, start
from ..surrogates.failure import Viability, fit_viability
from .protocol import Context, Proposal

MOST_POINTS = 500
"""The largest batch that is chosen by a criterion: its cost grows with the square of its size."""
_SAFE = 1.0
"""Standard deviations by which a point stays on the side that works. A model needs points near the border too."""
_OVERHANG = 0.06
"""Candidates are drawn this far beyond the cube and clipped, so that some lie on its faces."""


class Region:
    def __init__(self, context: Context) -> None:
        self.context = context

    @cached_property
    def _viability(self) -> Viability | None:
        return fit_viability(self.context.problem, self.context.history)

    def works(self, u: Floats) -> Mask:
        """Which points (k, d) are likely enough to be evaluated without failure."""
        if self._viability is None or not len(u):
            return np.ones(len(u), dtype=bool)
        mean, std = self._viability.predict(u)
        return np.asarray(mean / std >= min(_SAFE, self._viability.margin))

    def pool(self, size: int, need: int, extra: Floats | None = None) -> Floats:
        """Different points that pass the gate: those of `extra`, then about `size` random ones.

        Points that may fail are left out, but for the safest ones where fewer than `need` would remain.
        """
        context, problem = self.context, self.context.problem
        size += 3 * need
        drawn = context.rng.uniform(-_OVERHANG, 1 + _OVERHANG, (size, problem.space.dimension))
        drawn = problem.space.snap(drawn if extra is None else np.vstack([extra, drawn]))
        pool = drawn[context.gate.opens(drawn)]
        if len(pool) < size // 2:
            pool = np.vstack([pool, candidates(context.gate, size - len(pool), context.rng, pool, need - len(pool))])
        works = self.works(pool)
        if self._viability is not None and works.sum() < 2 * need and len(pool):
            works[np.argsort(-self._viability.log_probability(pool))[: 2 * need]] = True
        return pool[works]

    def reference(self, size: int) -> tuple[Floats, Floats]:
        """Points all over the rules' region, evenly where there are no rules, and the chance that each works."""
        problem, rng = self.context.problem, self.context.rng
        if problem.rules:
            u = sample(problem, size, rng)
        else:
            u = problem.space.snap((lattice(size, problem.space.dimension) + rng.random(problem.space.dimension)) % 1)
        return u, np.ones(len(u)) if self._viability is None else np.exp(self._viability.log_probability(u))

    def nearest(self, pool: Floats, taken: Floats) -> Floats:
        """Each point's distance from the nearest of `taken`."""
        blocks = (taken[first : first + 1000] for first in range(0, max(len(taken), 1), 1000))
        space = self.context.problem.space
        return np.asarray(np.min([distances(space, pool, b).min(axis=1, initial=np.inf) for b in blocks], axis=0))


def first_design(context: Context, size: int, count: int) -> Proposal | None:
    """The next points of a Latin hypercube of `size`, then spread ones until three results are in; later, None."""
    history = context.history
    if len(history) >= size and history.done.sum() >= min(size, 3):
        return None
    return Proposal(start(context, size, count), "start", context.state)
