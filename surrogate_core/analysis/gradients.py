"""What has become of the gradients that a simulator returned."""

from dataclasses import dataclass

import numpy as np

from ..data.history import History
from ..data.slopes import given_slopes, trusted_slopes
from ..spec.problem import Problem


@dataclass(frozen=True)
class GradientUse:
    """An output with `gradient = true`, as `Study.gradients` gives it.

    Attributes:
        rows: How many rows have derivatives of it, on any level.
        trusted: Whether there are any, and the values of neighbouring runs have not contradicted them.
        note: A sentence on why they are not used, or none.
    """

    rows: int
    trusted: bool
    note: str = ""


def gradient_uses(problem: Problem, history: History) -> dict[str, GradientUse]:
    return {name: _use(problem, history, name) for name in problem.gradient_keys}


def _use(problem: Problem, history: History, name: str) -> GradientUse:
    j, levels = problem.output_names.index(name), (*history.lower, history)
    given = [(level, slopes) for level in levels if (slopes := given_slopes(problem, level, j)) is not None]
    if not given:
        note = f"No run has returned a usable {problem.gradient_keys[name]}, so the study goes by the values alone."
        return GradientUse(0, False, note if history.succeeded.any() else "")
    rows = sum(int((~np.isnan(slopes)).any(axis=1).sum()) for _, slopes in given)
    if trusted_slopes(problem, given[-1][0], j) is not None:
        return GradientUse(rows, True)
    fault = f"The gradients of {name} disagree with the values of nearby runs, so the study goes by the values alone."
    return GradientUse(rows, False, f"{fault} Either they are inexact, or the output is rough on that scale.")
