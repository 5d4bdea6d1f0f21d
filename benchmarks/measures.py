"""What a run achieved. A method chooses among designs by what it saw, and is judged by their true values."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import moocore
import numpy as np
from problems.case import Case
from problems.truth import sample, scales, true_front

from surrogate_core import Study

Run = dict[str, Any]
"""`seen` and `true` hold each evaluation's objectives, all minimised, or None if it failed or looked infeasible.
`seconds` is the method's processor time for each evaluation."""
NEVER = 1.5
"""The budgets that are charged for a result that is never reached."""
LEAST_TARGET = 0.003
"""No engineer needs a smaller gap."""


def gaps(case: Case, run: Run) -> np.ndarray:
    """After each evaluation, the true value of the feasible design that looks best, less the optimum, over the scale.

    A run that ends early keeps its last gap to the end of the budget.
    """
    values, least = np.full(case.budget, np.inf), np.inf
    for i, (seen, true) in enumerate(zip(run["seen"], run["true"], strict=True)):
        if seen is not None and seen[0] < least:
            least, values[i:] = seen[0], true[0]
    (scale,) = scales(case).values()
    return np.maximum(values - case.optimum, 0) / scale


def runs_to(curve: np.ndarray, target: float) -> float:
    """The evaluations until a gap is at most the target; infinite if it never is. No feasible design meets none."""
    reached = np.flatnonzero((curve <= target) & np.isfinite(curve))
    return float(reached[0] + 1) if len(reached) else np.inf


def runs_saved(ours: np.ndarray, peers: Mapping[str, np.ndarray]) -> tuple[float, str, float, float]:
    """From median gaps: the target, the peer that reaches it first, that peer's runs to it, and ours."""
    target = max(min(curve[-1] for curve in peers.values()), LEAST_TARGET)
    never = NEVER * len(ours)
    theirs = {name: min(runs_to(curve, target), never) for name, curve in peers.items()}
    quickest = min(theirs, key=theirs.__getitem__)
    return target, quickest, theirs[quickest], min(runs_to(ours, target), never)


def _volume(case: Case, values: Any) -> float:
    front = true_front(case)
    scaled = (np.reshape(values, (-1, front.shape[1])) - front.min(0)) / np.ptp(front, axis=0)
    return moocore.hypervolume(scaled, ref=1.1) if len(scaled) else 0.0


@cache
def _true_volume(case: Case) -> float:
    return _volume(case, true_front(case))


def missing(case: Case, run: Run) -> np.ndarray:
    """After each evaluation, the share of the true front's hypervolume that the designs on the seen front lack.

    Objectives are scaled to the true front's range, with the reference point at 1.1.
    """
    volumes, front = np.zeros(case.budget), []
    for i, seen in enumerate(run["seen"]):
        if seen is not None:
            rivals = np.array([*front, i])
            front = rivals[moocore.is_nondominated([run["seen"][j] for j in rivals])].tolist()
            if i in front:
                volumes[i:] = _volume(case, [run["true"][j] for j in front])
    return 1 - volumes / _true_volume(case)


def errors(mean: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """The root mean square and the largest error, as shares of the range, and Pearson's correlation."""
    shares = (mean - y) / np.ptp(y)
    return {"rmse": np.sqrt(np.mean(shares**2)), "max": abs(shares).max(), "correlation": np.corrcoef(mean, y)[0, 1]}


def judge(case: Case, study: Study) -> dict[str, dict[str, float]]:
    """For each output, the errors of the study's model, the `coverage` of its 95% interval, the `noise` that it finds,
    and the error `stated`. That is turned from a share of the rows' range into one of the true range, as the others."""
    designs, values = sample(case)
    models, stated, result = study.models(), study.progress().get("models", {}), {}
    for name, (mean, std) in models.predict(designs).items():
        y, error = values[name], stated.get(name, {}).get("error")
        own = {"noise": models.noise[name], "stated": error and error * np.ptp(models.by_output[name].y) / np.ptp(y)}
        result[name] = errors(mean, y) | own | {"coverage": np.mean(abs(mean - y) <= 1.96 * std)}
    return result


def paired_ratio(ratios: Sequence[Sequence[float]]) -> tuple[float, float]:
    """The geometric mean of ratios, given by case and seed, and the standard error of its logarithm over seeds.

    Each case has the same weight. The error is not a number if a case has a single seed.
    """
    logs = [np.log(each) for each in ratios]
    variance = sum(each.var(ddof=1) / len(each) if len(each) > 1 else np.nan for each in logs)
    return float(np.exp(np.mean([each.mean() for each in logs]))), float(np.sqrt(variance) / len(logs))
