"""Penalty values, which many simulators' wrappers return where they should fail."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Mask
from ..spec.problem import Problem
from .history import History
from .pareto import front

LEAST_BELOW = 3
"""Different values that there must be below a cliff. Fewer say nothing of the output's usual size."""
STEEP = 100.0
"""A cliff is this many times as high as the values below it are large, and as those above it are spread."""
SHEER = 1e6
"""The same, for a cliff with only one row above it, or with a row that would otherwise be among the best."""


def without_penalties(problem: Problem, history: History) -> History:
    """The history in which a row has failed if an objective, or an output past its limit, lies above a cliff.

    No smooth model can follow a jump to 1e10, and it would hide every other difference. As failures, such rows teach
    the search where to keep away.
    """
    off = _penalised(problem, history, STEEP)
    if off.any() and off[front(problem, history)].any():
        off = _penalised(problem, history, SHEER)
    if not off.any() or (history.done & ~off).sum() < LEAST_BELOW:
        return history
    return replace(
        history,
        y=np.where(off[:, None], np.nan, history.y),
        done=history.done & ~off,
        failed=history.failed | off,
        feasible=history.feasible & ~off,
    )


def _penalised(problem: Problem, history: History, height: float) -> Mask:
    y, off = history.y[history.done], np.zeros(len(history), bool)
    for j, output in enumerate(problem.outputs):
        if j in problem.objectives:
            off[history.done] |= _above_cliff(output.sign * y[:, j], height)
        for side, limit in ((1, output.upper), (-1, output.lower)):
            if np.isfinite(limit):
                off[history.done] |= _above_cliff(side * y[:, j], height) & (side * y[:, j] > side * limit)
    return off


def _above_cliff(values: Floats, height: float) -> Mask:
    """The values on a plateau at the top. A converged search has a jump too, but no plateau above it."""
    levels, counts = np.unique(values / 2, return_counts=True)  # halved, so that no difference overflows
    below, above = levels[LEAST_BELOW - 1 : -1], levels[LEAST_BELOW:]
    if not len(above):
        return np.zeros(len(values), bool)
    jump, size = above - below, np.maximum(abs(below), abs(levels[0]))
    several = np.cumsum(counts[::-1])[::-1][LEAST_BELOW:] > 1
    cliffs = (jump / np.where(several, height, SHEER) > size) & (jump / STEEP >= levels[-1] - above)
    return np.asarray(values / 2 >= above[cliffs].min(initial=np.inf))
