"""How far the models can be trusted.

Leave-one-out errors alone mislead: an adaptive design has its rows where prediction is hardest, and a grid or a search
has them where it is easiest. So they only set the scale of the model's own deviation, which is averaged over the space.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.normal import NORMAL_95
from ..base.thinning import thinned
from ..data.history import History
from ..data.penalties import modellable
from ..spec.problem import Problem
from ..surrogates.blind_spots import everywhere
from ..surrogates.checked import Checked
from ..surrogates.composite import Composite, OutputModel
from ..surrogates.curves.fit import hurried
from ..surrogates.curves.model import CurveModel
from ..surrogates.failure import fit_failure
from ..surrogates.fit import fit
from ..surrogates.models import scatter
from ..surrogates.protocol import Surrogate
from ..surrogates.recipe import Recipe

EVERY_ROW = 300
"""Up to this many rows every result is measured. Later the data must grow first, so the cost per row stays small."""
_CURVE_DESIGNS = 128
"""Designs over which a curve's error is averaged. Each is a whole curve, so fewer are needed than for a number."""

logger = logging.getLogger(__name__)


def measure(problem: Problem, history: History, model: OutputModel) -> dict[str, Any]:
    """The figures of a model of this history.

    `error` is the root mean square error to expect where designs keep the rules and work, over the range of the rows.
    If the rows cannot tell it, it is None and `unknown` says why. `q2` (the share of variance predicted) and
    `coverage` (of 95% intervals) are those of each row as predicted from the others.
    """
    y, (mean, std), unknown = model.y, model.leave_one_out(), model.blind.unknown
    figures: dict[str, Any] = {"error": 0.0, "q2": 1.0, "coverage": 1.0}
    if (span := np.ptp(y)) > 1e-12 * abs(y).max():
        u, weights = _working(problem, history)
        error = np.sqrt(np.average((model.likely_errors(u) / span) ** 2, weights=weights))
        unseen = np.average((model.blind.std(u) / span) ** 2, weights=weights)
        q2 = 1 - max(np.mean(((y - mean) / span) ** 2), unseen) / np.var(y / span)
        inside = abs(y - mean) <= NORMAL_95 * std + 1e-12 * span
        figures = {"error": float(error), "q2": float(q2), "coverage": float(inside.mean())}
    return figures | ({"error": None, "unknown": unknown} if unknown else {})


def measure_curve(problem: Problem, history: History, model: CurveModel) -> dict[str, Any]:
    """The same figures for a curve, over all its points. The range is that of all its values in all rows."""
    u, weights = _working(problem, history)
    some = thinned(np.arange(len(u)), _CURVE_DESIGNS)
    error = np.sqrt(np.average(model.likely_errors(u[some]) ** 2, weights=None if weights is None else weights[some]))
    figures = {"error": float(error), "q2": model.figures["q2"], "coverage": model.figures["coverage"]}
    return figures | ({"error": None, "unknown": model.unknown} if model.unknown else {})


def _working(problem: Problem, history: History) -> tuple[Floats, Floats | None]:
    """Points all over the space and, if some rows have failed, the chance that each works."""
    history = modellable(problem, history)
    u, failure = everywhere(problem, history), fit_failure(problem, history)
    return u, np.exp(failure.log_probability(u)) + 1e-300 if failure else None


def relative_errors(model: Surrogate) -> Floats:
    """The size of each row's leave-one-out error, as a share of the output's range."""
    span = float(np.ptp(model.y))
    return np.asarray(abs(model.y - model.leave_one_out()[0]) / span) if span else np.zeros(len(model.y))


def progress(
    problem: Problem, history: History, earlier: Mapping[str, Any], recipe: Recipe, start: Mapping[str, Any]
) -> dict[str, Any]:
    """`models`, the `measure` of each modelled output by name, and `measured`, the number of rows behind them.

    A measure also has the output's `noise` and the number of `penalties` that were left out, where there are any.
    It is empty without such outputs, and while there are fewer rows than variables plus two. `earlier` is the last
    progress. It carries warm starts of its own in `starts`, for a strategy that gives none in `start`.
    """
    rows, names = int(history.done.sum()), [problem.output_names[j] for j in problem.modelled]
    if not (names or problem.modelled_curves) or rows < problem.space.dimension + 2:
        return {}
    last, results = earlier.get("measured", 0), rows + sum(int(level.done.sum()) for level in history.lower)
    if list(earlier.get("models", ())) == [*names, *problem.modelled_curves] and last <= results <= last * _growth(
        last
    ):
        return {key: earlier[key] for key in ("models", "measured", "starts") if key in earlier}
    try:
        kept = modellable(problem, history)
        warm, penalties = start or earlier.get("starts", {}), rows - int(kept.done.sum())
        posterior, figures = fit(problem, kept, recipe, warm), {}
        simulated = (problem.output_names[j] for j in problem.sources(problem.modelled))
        checked = {name: Checked.of(problem, kept, posterior.models[name]) for name in simulated}
        for name, output in zip(names, (problem.outputs[j] for j in problem.modelled), strict=True):
            model = checked.get(name) or Composite.of(problem, name, checked, kept, kept.done)
            figures[name] = measure(problem, history, model) | _given(noise=scatter(output, model), penalties=penalties)
        curves = hurried(problem, kept, problem.modelled_curves, warm)
        for name, curve in curves.items():
            figures[name] = measure_curve(problem, history, curve) | _given(noise=curve.noise, penalties=penalties)
    except (np.linalg.LinAlgError, ValueError, ArithmeticError) as error:
        logger.warning("The models' errors could not be measured in this iteration (%s).", error)
        return {}
    starts = posterior.hyperparameters | {name: dict(curve.hyperparameters) for name, curve in curves.items()}
    return {"models": figures, "measured": results, "starts": {} if start else starts}


def _given(**figures: float) -> dict[str, float]:
    return {key: value for key, value in figures.items() if value}


def settled(progress: Sequence[Mapping[str, Any]], limit: float, patience: int) -> bool:
    """Whether every error has been known and under `limit` in the last `patience` measurements, each on more rows."""
    last = list({entry["measured"]: entry["models"] for entry in progress if entry.get("models")}.values())[-patience:]
    errors = [model["error"] for entry in last for model in entry.values()]
    return len(last) == patience and all(error is not None and error < limit for error in errors)


def _growth(rows: int) -> float:
    return 1.0 if rows < EVERY_ROW else 1.05 if rows < 3 * EVERY_ROW else 1.25
