"""The outputs that a strategy for models serves, and their default models."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..data.history import History
from ..spec.problem import Problem
from .fit import Surrogate, fit_output


def targets(problem: Problem) -> dict[str, int]:
    """The modelled outputs' indices by name; without any, the objectives'; without those, every output's."""
    indices = problem.modelled or problem.objectives or range(len(problem.outputs))
    return {problem.output_names[j]: j for j in indices}


def fit_targets(problem: Problem, history: History, starts: Mapping[str, Any]) -> dict[str, Surrogate]:
    """Kriging for each target, warm-started from earlier `hyperparameters`."""
    return {name: fit_output(problem, history, j, starts.get(name)) for name, j in targets(problem).items()}


def hyperparameters(models: Mapping[str, Any]) -> dict[str, Any]:
    return {name: model.hyperparameters for name, model in models.items()}


def relative_errors(model: Any) -> Floats:
    """The size of each row's leave-one-out error, as a share of the output's range."""
    span = float(np.ptp(model.y))
    return np.asarray(abs(model.y - model.leave_one_out()[0]) / span) if span else np.zeros(len(model.y))


def check_initial(initial: int | None) -> None:
    if initial is not None and initial < 2:
        raise InputError("strategy.initial", f"got {initial}", "Give 2 or more.")
