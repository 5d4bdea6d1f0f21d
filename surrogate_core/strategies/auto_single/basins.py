"""The best row of each basin, found by hill-valley tests on the models (Ursem 1999; Maree et al. 2018)."""

import math

import numpy as np

from ...acquisition.protocol import Score
from ...base.arrays import Ints
from ...data.history import History
from ...sampling.space_filling import distances
from ...spec.space import Space
from ...surrogates.posterior import Outlook

ROWS = 150
CLOSE = 0.1
"""Rows nearer than this are in one basin."""
FAR = 0.3
"""Rows farther apart than this share of the cube's diagonal are in two."""
_ALONG = np.array([0.0, 0.15, 0.35, 0.5, 0.7])


def other_leaders(space: Space, history: History, order: Ints, outlook: Outlook) -> list[int]:
    """The rows of `order`, best first, from which a hill or an infeasible stretch hides the nearest better row."""
    order = order[history.allowed[order]]
    order = order[np.sort(np.unique(np.round(history.u[order] / (CLOSE / 2)), axis=0, return_index=True)[1])][:ROWS]
    u = history.u[order]
    apart = distances(space, u, u)
    apart[np.triu_indices(len(u))] = np.inf
    rows = 1 + np.flatnonzero(apart[1:].min(axis=1, initial=np.inf) > CLOSE)
    if not len(rows) or outlook.objective is None:
        return []
    lines = u[rows] + _ALONG[:, None, None] * (u[apart[rows].argmin(axis=1)] - u[rows])
    lines = space.snap(lines.reshape(-1, space.dimension))
    height = outlook.objective.model.predict(lines).reshape(len(_ALONG), -1)
    barred = (Score(outlook.feasibility).values(lines) < -3).reshape(len(_ALONG), -1).any(axis=0)
    hidden = (height[1:] > height[0]).any(axis=0) | (barred & history.feasible[order[rows]])
    far = apart[rows].min(axis=1) > FAR * math.sqrt(space.dimension)
    labels = u[:, list(space.categorical)]
    far |= (labels[rows] != labels[apart[rows].argmin(axis=1)]).any(axis=1)
    return [int(row) for row in order[rows[hidden | far]]]
