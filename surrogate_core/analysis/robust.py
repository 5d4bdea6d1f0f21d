"""The design to build under uncertainty, a front of such designs, and the uncertainty of any other."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Value
from ..base.errors import InputError, table
from ..base.normal import NORMAL_95
from ..data.history import History
from ..data.ranking import leading
from ..sampling.lattice import lattice
from ..spec.problem import Problem
from ..spec.variables import Scattered, Uncertain, middle
from ..uncertainty.answer import Uncertainty
from ..uncertainty.assessment import Assessment, has_models
from ..uncertainty.design import Search
from ..uncertainty.responses import LEAST_ROWS, Responses
from .advice import Advice
from .predicted_front import Predicted
from .recommendation import CONFIDENCE, Recommendation

FRONT_SIZE, _GLANCE = 20, 7
"""Designs that are sought on a front, and for a view of it. Each takes a search and a sample of its own."""
_CAUTION = 1.5
"""Deviations by which the models' margins count as smaller, so that the design is likely to keep its risks."""
_SHARE = 0.97
"""The share of each `risk` that is aimed at, which leaves room for the sampling error."""
_POINTS = 8192
"""Of each importance sample in the last passes of a search."""
_TRIES = 3
"""Searches, of which each later one aims lower at the risks that the versions leave in doubt."""
_NEAR = 1e-6
"""A variable within this share of its range from a bound is put on it."""


def robust_design(problem: Problem, history: History) -> Recommendation | None:
    """The best design that keeps its risks, or the nearest to that. None before there are models."""
    if not has_models(problem, history):
        return None
    found = _assured(Responses.of(problem, history))
    answer = Uncertainty.of(found, _design(problem, found.design))
    return Recommendation(dict(answer.x), *_means(answer), None, True, _assurance(found), uncertainty=answer)


def robust_front(problem: Problem, history: History, size: int = FRONT_SIZE) -> list[Predicted]:
    """Designs that are expected to keep their risks, and that no other beats in all objectives with their `spread`."""
    if not has_models(problem, history):
        return []
    responses, count, rng = Responses.of(problem, history), len(problem.objectives), np.random.default_rng(0)
    search = _search(responses)
    designs = [search.best(3, rng, weights).design for weights in np.eye(count)]
    costs = search.costs(np.array(designs))
    frame = np.array([costs.min(axis=0), np.maximum(costs.max(axis=0), np.nextafter(costs.min(axis=0), np.inf))])
    aims = np.diff(np.sort(lattice(max(size - count, 1), count - 1), axis=1), prepend=0.0, append=1.0)
    for aim in np.linspace([0, 1], [1, 0], size)[1:-1] if count == 2 else aims:
        weights = 1 / (aim + 0.02)
        designs.append(replace(search, points=_POINTS // 2).best(3, rng, weights / weights.sum(), frame=frame).design)
    shares = (search.costs(np.array(designs)) - frame[0]) / (frame[1] - frame[0])
    distinct = np.unique(shares.round(3), axis=0, return_index=True)[1]
    found = [Assessment(responses, designs[i]) for i in distinct]
    kept = leading(shares[distinct], np.array([float(_assurance(each) < 0.5) for each in found]))
    answers = [
        Uncertainty.of(each, _design(problem, each.design)) for each, keep in zip(found, kept, strict=True) if keep
    ]
    return [Predicted(dict(answer.x), *_means(answer), uncertainty=answer) for answer in answers]


def advise_on_front(problem: Problem, history: History) -> Advice:
    if front := robust_front(problem, history, _GLANCE):
        return Advice(problem, front=front)
    return Advice(problem, withheld="No design is known to keep every risk yet.")


def uncertainty_at(problem: Problem, history: History, design: Mapping[str, Any] | None, spent: bool) -> Uncertainty:
    """The answer for a user's design, which needs only the chosen variables. `spent` says that the budget is."""
    space = problem.space
    if not has_models(problem, history):
        raise InputError("uncertainty()", f"fewer than {LEAST_ROWS} evaluations are done", "Run or import more.")
    if design is None and space.decided:
        remedy = "Pass one, such as the `x` of an item of predicted_pareto()." if problem.objectives else "Pass one."
        raise InputError("uncertainty()", "the study has no single design to give it for", remedy)
    given = {v.name: middle(v) for v in space.uncertain if isinstance(v, Uncertain)}
    x = space.read({**table({} if design is None else design, "design", space.names), **given}, "design")
    if outside := next((v.name for v in space.variables if not v.holds(x[v.name])), None):
        raise InputError(f"design.{outside}", f"{x[outside]!r} is outside its bounds", "The models end there.")
    found = (
        Assessment(Responses.of(problem, history), space.encode(x))
        if space.decided
        else Assessment.of(problem, history)
    )
    return Uncertainty.of(found, x, spent)


def _search(responses: Responses) -> Search:
    return Search(
        responses, _CAUTION, _POINTS, dict.fromkeys(responses.problem.output_names, _SHARE), climbs=4, tolerance=0.02
    )


def _assured(responses: Responses) -> Assessment:
    search, rng = _search(responses), np.random.default_rng(0)
    found = Assessment(responses, search.best(4, rng).design)
    for _ in range(_TRIES - 1):
        excess = {o.name: found.chances[o.name].interval[1] / o.risk for o in found.limited if o.risk}
        if _assurance(found) >= CONFIDENCE or not responses.problem.objectives or max(excess.values(), default=0) <= 1:
            break
        shares = {name: share / min(max(excess.get(name, 1.0), 1.0), 3.0) for name, share in search.shares.items()}
        search = replace(search, shares=shares)
        other = Assessment(responses, search.best(2, rng, start=found.design).design)
        if _assurance(other) <= _assurance(found):
            break
        found = other
    return found


def _assurance(found: Assessment) -> float:
    """The probability that the design truly keeps every risk, and that its means keep the other limits."""
    assurance = math.prod(chance.assurance for chance in found.chances.values())
    for output in (output for output in found.limited if not output.risk):
        statistics = found.statistics[output.name]
        means = statistics.versions.smooth.mean(axis=0)
        means += statistics.moments[0][0] - np.median(means)
        assurance *= float(np.mean((output.lower <= means) & (means <= output.upper)))
    return assurance


def _means(answer: Uncertainty) -> tuple[dict[str, float], dict[str, float]]:
    """Each output's mean, and the standard deviation of its error. Both are NaN for a curve."""
    unknown = dict.fromkeys(answer.assessment.responses.problem.output_names, math.nan)
    widths = {name: (each.mean_interval[1] - each.mean_interval[0]) / 2 / NORMAL_95 for name, each in answer.items()}
    return unknown | {name: each.mean for name, each in answer.items()}, unknown | widths


def _design(problem: Problem, u: Floats) -> dict[str, Value]:
    x = problem.space.decode(u)
    for v in problem.space.uncertain:
        if isinstance(v, Scattered):
            place = v.nominal.coordinate(x[v.name])
            x[v.name] = v.nominal.value(round(place)) if min(place, 1 - place) < _NEAR else x[v.name]
        else:
            x[v.name] = middle(v)
    return x
