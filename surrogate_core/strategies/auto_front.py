"""`auto` for two or more objectives: the design with the greatest log expected hypervolume improvement.

The improvement is exact for two and three objectives, and measured along rays for more. It is weighted by the chance
that a design works and keeps its limits. Pending designs count as if they had come out as predicted. Two steps in
three fill in the known front; the third trusts the models less, and also looks beyond the front's ends.
"""

from dataclasses import dataclass, replace

import moocore
import numpy as np

from ..acquisition.feasibility import LogWithin
from ..acquisition.front_gain import FrontGain
from ..acquisition.hypervolume import HypervolumeImprovement
from ..acquisition.protocol import Criterion, Score, Term
from ..acquisition.rays import RayImprovement
from ..acquisition.reference import FrontFrame
from ..base.arrays import Floats
from ..data.pareto import given_reference
from ..data.penalties import without_penalties
from ..data.ranking import best_first, leading
from ..optimisers.front_search import around_front, improve
from ..optimisers.maximise import Search
from ..sampling.space_filling import start
from ..surrogates.estimates import Estimates, observed
from ..surrogates.failure import Guarded
from .protocol import Context, Proposal

_CANDIDATES = 600
_MOST_PARENTS = 300
_WIDE_EVERY = 3
_TRUST = 0.8
"""The factor on the most likely standard deviation."""
_DOUBTS = ((24, 3 * _WIDE_EVERY, 3.0), (15, _WIDE_EVERY, 1.2))
"""From so many done rows on, in every so many steps, this factor on the calibrated standard deviation instead."""


@dataclass(frozen=True)
class AutoFront:
    """It has no options."""

    def propose(self, context: Context, count: int) -> Proposal:
        context = replace(context, history=without_penalties(context.problem, context.history))
        problem, history = context.problem, context.history
        size = max(problem.space.dimension + 2, 5)
        if len(history) < size or history.done.sum() < max(3, size // 2):
            return Proposal(start(context, size, count), "start", context.state)
        fitted = Estimates.fit(problem, history, context.state.get("models", {}), bend=True)
        points, values = _choose(context, fitted, count)
        info = {"hyperparameters": fitted.hyperparameters, "criterion": values[0] if values else None}
        origin = "hypervolume" if history.feasible.any() else "feasibility"
        return Proposal(points, origin, {"models": fitted.state}, info)


def _choose(context: Context, estimates: Estimates, count: int) -> tuple[Floats, list[float]]:
    """Points one after another, each as if the ones before it were done, and their criterion values."""
    history = context.history
    costs, violation = observed(context.problem, history)
    best = history.u[best_first(costs, violation, int(np.clip(leading(costs, violation).sum(), 3, _MOST_PARENTS)))]
    front = _known_costs(context, estimates)
    chosen, worth, unseen = history.u[:0], [], history.u[history.pending]
    pool = chosen
    while len(chosen) < count:
        pool = np.vstack([pool, around_front(context, best, _CANDIDATES // (3 if len(pool) else 1), chosen)])
        if not len(pool):
            break
        if len(unseen):
            estimates = estimates.believing(unseen)
            expected, broken = estimates.evaluate(unseen)
            front = np.vstack([front, expected[broken <= 0]])
        criterion = _criterion(context, estimates, front, pool, len(history) + len(chosen))
        pool = pool[
            np.argsort(-Guarded(criterion, estimates.viability).values(pool), kind="stable")[: _CANDIDATES // 6]
        ]
        if not (found := improve(Search(context.gate, context.rng, best, chosen), estimates, criterion, pool)):
            break
        unseen = found[0][None]
        chosen, best = np.vstack([chosen, unseen]), np.vstack([best, unseen])
        pool = pool[(pool != unseen).any(axis=1)]
        worth.append(found[1])
    return chosen, worth


def _known_costs(context: Context, estimates: Estimates) -> Floats:
    """The feasible rows' costs. Those of a noisy output are the model's, so that a lucky run sets no standard."""
    problem, history = context.problem, context.history
    costs = problem.costs(history.y[history.feasible])
    for column, j in enumerate(problem.objectives):
        if problem.outputs[j].noisy and len(costs):
            costs[:, column] = estimates.outputs[j].costs(history.u[history.feasible])
    return costs


def _criterion(context: Context, estimates: Estimates, front: Floats, pool: Floats, row: int) -> Criterion:
    """The gain over `front` of the design for `row`, or its chance of feasibility alone while the front is empty."""
    problem, history = context.problem, context.history
    terms: list[Term] = [(each.model, LogWithin(*each.limits)) for each in estimates.constraints]
    limits = Score(terms)
    if not len(front) and terms:
        return limits
    expected, violation = estimates.evaluate(pool)
    front = moocore.filter_dominated(front) if len(front) else front
    seen = problem.costs(history.y[history.done])
    frame = FrontFrame.around(front, expected[violation <= 0], seen, given_reference(problem))
    wide = row % _WIDE_EVERY == 0
    formula: HypervolumeImprovement | RayImprovement
    if len(problem.objectives) > 3:
        formula = RayImprovement.over(*frame.close(front), context.rng)
    else:
        formula = HypervolumeImprovement.over(*(frame.wide if wide or len(front) <= 2 else frame.close)(front))
    return FrontGain(estimates.objectives, formula, frame.origin, frame.sides, limits, _daring(estimates, row))


def _daring(estimates: Estimates, row: int) -> Floats:
    """Factors on the models' standard deviations. A model that is wrong and sure of itself would hide a whole piece."""
    calibration = np.array([each.model.hyperparameters["calibration"] for each in estimates.objectives])
    for least, every, factor in _DOUBTS:
        if estimates.history.done.sum() >= least and row % every == 0:
            return np.full(len(calibration), factor)
    return np.asarray(_TRUST / calibration)
