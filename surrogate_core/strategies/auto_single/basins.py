"""The best row of each basin, found by hill-valley tests on the models (Ursem 1999; Maree et al. 2018)."""

import math

import numpy as np

from ...acquisition.feasibility import UNLIKELY, log_feasibility
from ...base.arrays import Ints
from ...sampling.space_filling import distances
from ...surrogates.posterior import Posterior

MOST_ROWS = 150
"""Only this many of the best rows can lead a basin, since every pair of them is compared."""
CLOSE = 0.1
"""Rows nearer than this are in one basin: local steps leave such clusters."""
FAR = 0.3
"""Rows farther apart than this share of the cube's diagonal are in two, as the models may not see the hill between."""
_ALONG = np.array([0.0, 0.15, 0.35, 0.5, 0.7])
"""Where the way to a better row is tested. A hill is likeliest near the worse end."""


def other_leaders(posterior: Posterior, order: Ints, primed: bool = False) -> list[int]:
    """The rows of `order`, best first, from which a hill or an infeasible stretch hides the nearest better row.

    Models that are `primed` by a coarse level see the hills between distant rows too.
    """
    space, history = posterior.problem.space, posterior.history
    order = order[history.allowed[order]]
    first_in_cell = np.unique(np.round(history.u[order] / (CLOSE / 2)), axis=0, return_index=True)[1]
    order = order[np.sort(first_in_cell)][:MOST_ROWS]
    u = history.u[order]
    apart = distances(space, u, u)
    apart[np.triu_indices(len(u))] = np.inf
    rows = 1 + np.flatnonzero(apart[1:].min(axis=1, initial=np.inf) > CLOSE)
    if not len(rows):
        return []
    better = apart[rows].argmin(axis=1)
    lines = space.snap((u[rows] + _ALONG[:, None, None] * (u[better] - u[rows])).reshape(-1, space.dimension))
    height = posterior.objectives[0].model.predict(lines).reshape(len(_ALONG), -1)
    barred = (log_feasibility(posterior).values(lines) < UNLIKELY).reshape(len(_ALONG), -1).any(axis=0)
    hidden = (height[1:] > height[0]).any(axis=0) | (barred & history.feasible[order[rows]])
    far = (apart[rows].min(axis=1) > FAR * math.sqrt(space.dimension)) & (not primed)
    labels = u[:, list(space.categorical)]
    far |= (labels[rows] != labels[better]).any(axis=1)
    return [int(row) for row in order[rows[hidden | far]]]
