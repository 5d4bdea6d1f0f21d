"""Which derivatives the models may use: those that the values of nearby runs do not contradict.

By the mean value theorem, the change of an output over a short step lies between what its slopes at the two ends say.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Floats, Mask
from ..spec.problem import Problem
from .history import History

MOST_ROWS = 400
"""The latest rows are compared, each with each."""
SHORT = 0.15
"""The longest step that tells anything, as a share of the cube's diagonal."""
TOLERANCE = 0.25
"""The share of the greater slope by which a change may lie outside the two."""
SHORTFALL = 0.55
"""Slopes that are too great can pass that test near an optimum. So a change must also be this share of their mean."""
ABSURD = 5.0
"""However long a step is, its slopes may not foretell so many times the output's whole range."""
FAINT = 1e-4, 1e-5
"""A change under these shares of the output's range and of its size may be rounding."""
EVIDENCE = 3
"""Gradients are set aside once they fail on so many of the shorter steps, and on half of those."""


def given_slopes(problem: Problem, history: History, j: int) -> Floats | None:
    """The derivatives (n, d) of output j along the unit cube, NaN where one is missing. None if no row has any."""
    if (name := problem.output_names[j]) not in problem.gradient_keys:
        return None
    slopes = history.slopes[:, list(problem.gradient_keys).index(name)]
    return None if np.isnan(slopes).all() else slopes


def trusted_slopes(problem: Problem, history: History, j: int) -> Floats | None:
    """The same, but None also if the values contradict them."""
    if (slopes := given_slopes(problem, history, j)) is None:
        return None
    if (key := (trusted_slopes, j)) not in history.memo:
        # The model of a noisy output weighs values against derivatives itself.
        history.memo[key] = problem.outputs[j].noisy or not _contradicted(history.u, history.y[:, j], slopes)
    return slopes if history.memo[key] else None


def _contradicted(u: Floats, y: Floats, slopes: Floats) -> bool:
    """Each row is compared with the nearest earlier one."""
    rows = np.flatnonzero(~np.isnan(y) & ~np.isnan(slopes).all(axis=1))[-MOST_ROWS:]
    u, y, slopes = u[rows], y[rows], slopes[rows]
    if len(rows) > 1 and np.ptp(y) and not np.nan_to_num(slopes).any():
        return True
    if len(rows) <= EVIDENCE:
        return False
    apart = np.where(np.tri(len(rows), k=-1, dtype=bool), cdist(u, u), np.inf)[1:]
    earlier, lengths = apart.argmin(axis=1), apart.min(axis=1)
    steps, changes = u[1:] - u[earlier], y[1:] - y[earlier]
    ends = np.array([np.where(steps == 0, 0.0, each * steps).sum(axis=1) for each in (slopes[1:], slopes[earlier])])
    sizes, foretold = abs(ends).max(axis=0), ends.mean(axis=0)
    if _mostly(sizes[~np.isnan(sizes)] > ABSURD * np.ptp(y)):
        return True
    telling = np.maximum(sizes, abs(changes)) > np.maximum(FAINT[0] * np.ptp(y), FAINT[1] * abs(y[1:]))
    pairs = np.flatnonzero(telling & (lengths > 0) & (lengths < SHORT * np.sqrt(u.shape[1])))
    pairs = pairs[np.argsort(lengths[pairs], kind="stable")][: max(2 * EVIDENCE, len(pairs) // 2)]
    outside = np.maximum(ends.min(axis=0) - changes, changes - ends.max(axis=0)) > TOLERANCE * sizes
    steep = pairs[abs(foretold[pairs]) > TOLERANCE * sizes[pairs]]
    return _mostly(outside[pairs]) or _mostly(changes[steep] / foretold[steep] < SHORTFALL)


def _mostly(failed: Mask) -> bool:
    return bool(failed.sum() >= max(EVIDENCE, len(failed) / 2))
