"""Which formulas reduce a rough curve. Its many points show that from far fewer rows than one number does."""

import numpy as np

from ...base.arrays import Floats
from ...data.history import History
from ...spec.problem import Problem
from .bands import PRECISION, THIRD_DIFFERENCE, WHITE_POINTS
from .sampled import Sampled, having

_LEAST_ROWS, _MOST_ROWS, _MOST_VALUES = 6, 20, 100_000
"""The curves that are looked at, and their points in all."""
_LEAST_SIZE = 0.01
"""Roughness under this share of the differences between the runs is left for each model to find."""
_GROWTH = 2.0
"""At twice the stride, a third difference of roughness keeps its variance, and that of a smooth curve grows 64-fold."""
_INDEPENDENT = 0.2
"""The least ratio of the middle to the first singular value. A jagged load that all runs share leaves it near 0."""


def rough_reductions(problem: Problem, history: History) -> tuple[int, ...]:
    """The indices of the formulas that reduce a curve with roughness that is new at every point and in every run."""
    reduced = {
        j: problem.curves.keys() & problem.formulas[output.name].parts
        for j, output in enumerate(problem.outputs)
        if output.formula and output.name not in problem.composed
    }
    curves = (
        name for name in set[str]().union(*reduced.values()) if len(having(problem, history, name)) >= _LEAST_ROWS
    )
    rough = {name for name in curves if _is_rough(Sampled.of(problem, history, name, _MOST_ROWS, _MOST_VALUES).values)}
    return tuple(j for j, names in reduced.items() if names & rough)


def _is_rough(values: Floats) -> bool:
    """Of the curves (n, p) at the same places."""
    if len(values) < _LEAST_ROWS or values.shape[1] < WHITE_POINTS:
        return False
    scaled = values / (abs(values).max() or 1.0)
    centred = scaled - scaled.mean(axis=0)
    near, far = (np.diff(centred[:, ::stride], 3) for stride in (1, 2))
    size, wider = (np.median(each**2) / THIRD_DIFFERENCE for each in (near, far))
    if size <= max(_LEAST_SIZE**2 * np.mean(centred**2), wider / _GROWTH, PRECISION**2):
        return False
    singular = np.linalg.svd(near / (np.linalg.norm(near, axis=0) + PRECISION), compute_uv=False)
    return bool(np.median(singular) > _INDEPENDENT * singular[0])
