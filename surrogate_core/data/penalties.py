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
LEAST_PENALTY = 999.0
"""No wrapper signals a failure with a smaller number, while a real output may well jump from nearly 0 to 1."""
TOKEN = 10.0
"""A power of ten or a row of nines is a penalty if it lies this many times the other values' range beyond them."""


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
    return as_failed(history, off)


def penalties(problem: Problem, history: History) -> Mask:
    """The values (n, m) that the models leave out, in every output and of either sign.

    A penalty in an output with a goal or a limit takes the whole row, since the run has failed. A dear design on the
    front is no penalty, unless it is one in all but name.
    """
    if penalties not in history.memo:
        done, known, off = history.done, ~np.isnan(history.y), _outliers(history, STEEP)
        if off.any() and (problem.objectives or problem.constraints) and off[front(problem, history)].any():
            off = _outliers(history, SHEER)
        lost = off[:, [*problem.wanted, *problem.sources(problem.wanted)]].any(axis=1)
        whole = off | (lost | (done & ~without_penalties(problem, history).done))[:, None]
        enough = ((known & ~whole).sum(axis=0) >= LEAST_BELOW) | ~(known & whole).any(axis=0)
        history.memo[penalties] = whole & enough[list(problem.wanted)].all()
    found: Mask = history.memo[penalties]
    return found


def informing(problem: Problem, history: History, j: int) -> Mask:
    """The rows that have a value of output j which is no penalty."""
    return np.asarray(~np.isnan(history.y[:, j]) & ~penalties(problem, history)[:, j])


def modellable(problem: Problem, history: History) -> History:
    """The history in which a row has failed if `penalties` leaves nothing of it."""
    if not (off := np.asarray(penalties(problem, history).all(axis=1))).any():
        return history
    kept: History = history.memo.setdefault(modellable, as_failed(history, off))
    kept.memo[penalties] = penalties(problem, history) & ~off[:, None]
    return kept


def as_failed(history: History, off: Mask) -> History:
    return replace(
        history,
        y=np.where(off[:, None], np.nan, history.y),
        done=history.done & ~off,
        partial=history.partial & ~off,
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
    for j in problem.sources(j for j in problem.objectives + problem.constraints if problem.outputs[j].formula):
        off[history.done] |= _outlying(y[:, j], height)
    return off


def _outliers(history: History, height: float) -> Mask:
    off = np.zeros(history.y.shape, bool)
    for j, y in enumerate(history.y.T):
        off[~np.isnan(y), j] = _outlying(y[~np.isnan(y)], height)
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


def _outlying(values: Floats, height: float) -> Mask:
    """The values of great size that lie above a cliff or are tokens. A wrapper may use several, so it looks again."""
    off = np.zeros(len(values), bool)
    while (rest := values[~off]).size:
        found = (_above_cliff(abs(rest), height) | _token(rest)) & (abs(rest) >= LEAST_PENALTY)
        if not found.any():
            break
        off[~off] = found
    return off


def is_token(result: Floats) -> bool:
    """Whether a curve, or a number, is nothing but one value like 9999 or 1e10."""
    size = float(abs(result).max())
    return bool(np.ptp(result) == 0 and size >= LEAST_PENALTY and _is_round(size))


def _is_round(size: float) -> bool:
    digits = f"{size:.9e}".partition("e")[0].replace(".", "").rstrip("0")
    return digits == "1" or (len(digits) > 2 and set(digits) == {"9"})


def _token(values: Floats) -> Mask:
    """The values of the greatest size, if that is a number like 9999 or 1e10 and far from all the others."""
    top = abs(values) == abs(values).max()
    others = values[~top] / 2
    if len(np.unique(others)) < LEAST_BELOW or not _is_round(float(abs(values).max())):
        return np.zeros(len(values), bool)
    gaps = np.maximum(values / 2 - others.max(), others.min() - values / 2)
    return np.asarray(top & (gaps / TOKEN > np.ptp(others)))
