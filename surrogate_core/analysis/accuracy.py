"""How far the models can be trusted, judged by predicting each row from the others."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..spec.problem import Problem
from ..surrogates.fit import fit
from ..surrogates.protocol import Surrogate
from ..surrogates.recipe import Recipe

EVERY_ROW = 300
"""Up to this many rows every result is measured. Later the data must grow first, so the cost per row stays small."""
_NORMAL_95 = 1.96
"""Standard deviations to either side that hold 95% of a normal distribution."""

logger = logging.getLogger(__name__)


def measure(model: Surrogate) -> dict[str, float]:
    """`error` (the RMSE over the range), `q2` (the share of variance predicted) and `coverage` (of 95% intervals)."""
    y, (mean, std) = model.y, model.leave_one_out()
    if (span := np.ptp(y)) <= 1e-12 * abs(y).max():
        return {"error": 0.0, "q2": 1.0, "coverage": 1.0}
    squares = np.mean(((y - mean) / span) ** 2)
    inside = abs(y - mean) <= _NORMAL_95 * std + 1e-12 * span
    return {"error": float(np.sqrt(squares)), "q2": float(1 - squares / np.var(y / span)), "coverage": inside.mean()}


def relative_errors(model: Surrogate) -> Floats:
    """The size of each row's leave-one-out error, as a share of the output's range."""
    span = float(np.ptp(model.y))
    return np.asarray(abs(model.y - model.leave_one_out()[0]) / span) if span else np.zeros(len(model.y))


def progress(
    problem: Problem, history: History, earlier: Mapping[str, Any], recipe: Recipe, start: Mapping[str, Any]
) -> dict[str, Any]:
    """`models`, the `measure` of each modelled output by name, and `measured`, the number of rows behind them.

    It is empty without such outputs, and while there are fewer rows than variables plus two. `earlier` is the last
    progress. It carries warm starts of its own in `starts`, for a strategy that gives none in `start`.
    """
    rows, names = int(history.done.sum()), [problem.output_names[j] for j in problem.modelled]
    if not names or rows < problem.space.dimension + 2:
        return {}
    last = earlier.get("measured", 0)
    if list(earlier.get("models", ())) == names and last <= rows <= last * _growth(last):
        return {key: earlier[key] for key in ("models", "measured", "starts") if key in earlier}
    try:
        posterior = fit(problem, history, recipe, start or earlier.get("starts"))
        figures = {name: measure(posterior.outputs[name].model) for name in names}
    except (np.linalg.LinAlgError, ValueError, ArithmeticError) as error:
        logger.warning("The models' errors could not be measured in this iteration (%s).", error)
        return {}
    return {"models": figures, "measured": rows, "starts": {} if start else posterior.hyperparameters}


def settled(progress: Sequence[Mapping[str, Any]], limit: float, patience: int) -> bool:
    """Whether every error has been under `limit` in the last `patience` measurements, each on more rows."""
    last = list({entry["measured"]: entry["models"] for entry in progress if entry.get("models")}.values())[-patience:]
    return len(last) == patience and all(model["error"] < limit for entry in last for model in entry.values())


def _growth(rows: int) -> float:
    return 1.0 if rows < EVERY_ROW else 1.05 if rows < 3 * EVERY_ROW else 1.25
