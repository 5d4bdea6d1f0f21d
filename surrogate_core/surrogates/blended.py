"""The `models` hook of the strategies whose study predicts with a blend."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.history import History
from ..spec.problem import Problem
from .blend.model import Blend
from .fit import fit_output

MOST_ROWS = 1200
MOST_VARIABLES = 30
"""Past either limit, plain kriging takes the blend's place."""

_fitted: dict[int, tuple[object, dict[str, Any]]] = {}
"""The last models of each living history: the study asks for them to measure its progress, and again to propose."""


class Blended:
    def models(self, problem: Problem, history: History, state: Mapping[str, Any]) -> dict[str, Any]:
        """A state may hold warm starts in `models`, and `last` once the budget is spent: then every form is tried."""
        starts = state.get("models", {})
        if state.get("last") and not history.pending.any():
            starts = {name: {**start, "tuned": 1, "chosen": 1} for name, start in starts.items()}
        return fit_blends(problem, history, {problem.output_names[j]: j for j in problem.modelled}, starts)


def fit_blends(
    problem: Problem, history: History, outputs: Mapping[str, int], starts: Mapping[str, Any]
) -> dict[str, Any]:
    """A model for each of `outputs`, which are indices by name."""
    if id(history) not in _fitted:
        weakref.finalize(history, _fitted.pop, id(history), None)
    elif _fitted[id(history)][0] == (outputs, starts):
        return _fitted[id(history)][1]
    models = {name: _fit(problem, history, j, starts.get(name, {})) for name, j in outputs.items()}
    _fitted[id(history)] = (outputs, starts), models
    return models


def _fit(problem: Problem, history: History, index: int, start: Mapping[str, Any]) -> Any:
    u, y, d = history.u[history.done], history.y[history.done, index], problem.space.dimension
    if d + 3 <= len(y) <= MOST_ROWS and d <= MOST_VARIABLES and np.ptp(y) > 1e-11 * abs(y).max():
        return Blend.fit(u, y, problem.outputs[index].noisy, problem.space.categorical, start)
    return fit_output(problem, history, index, start if "kernel" in start else None)
