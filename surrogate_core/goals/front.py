"""Two or more objectives: the Pareto front.

Two steps in three fill in the known front. The third trusts the models less, and also looks beyond the front's ends.
"""

from collections.abc import Mapping
from typing import Any

import moocore
import numpy as np

from ..acquisition.feasibility import log_feasibility
from ..acquisition.hypervolume import Boxes, LogExpectedHypervolumeImprovement, Rays
from ..acquisition.protocol import Acquisition, Sum
from ..acquisition.reference import ReferenceFrame
from ..base.arrays import Floats, Ints
from ..data.history import History
from ..data.pareto import front, given_reference, hypervolume, reference_point
from ..surrogates.posterior import Posterior
from .protocol import Answer, Goal

MOST_OBJECTIVES = 31
"""The most that moocore measures."""
EXACT_OBJECTIVES = 3
"""Up to here the improvement is summed over boxes, whose number grows steeply with more objectives."""
WIDE_EVERY = 3
"""Every so many steps look beyond the front's ends, where a piece of it may be missing."""
TRUST = 0.8
"""The factor on the most likely standard deviation. Under 1, it favours points that land on the front."""
DOUBTS: tuple[tuple[int, int, float], ...] = ((24, 9, 3.0), (15, 3, 1.2))
"""From so many done rows on, in every so many steps, this factor on the calibrated standard deviation instead."""
RECENT = 4
"""The probability of feasibility counts once more for each infeasible design among so many of the latest."""


class Front(Goal):
    default_strategy = "auto_front.AutoFront"
    title = "Pareto front"
    listing = "The Pareto front"
    several = True

    def acquisition(self, posterior: Posterior, pool: Floats, rng: np.random.Generator) -> Acquisition:
        """The log expected hypervolume improvement times the probability of feasibility."""
        problem, history, chance = self.problem, posterior.history, log_feasibility(posterior)
        if not len(known := _believed_front(posterior)) and problem.constraints:
            return chance
        expected, violation = posterior.evaluate(pool)
        seen = problem.costs(history.y[history.done])
        frame = ReferenceFrame.around(known, expected[violation <= 0], seen, given_reference(problem))
        row = int((~history.pending).sum()) + posterior.pending
        formula: Boxes | Rays
        if len(problem.objectives) > EXACT_OBJECTIVES:
            formula = Rays.over(*frame.close(known), rng)
        else:
            formula = Boxes.over(*(frame.wide if row % WIDE_EVERY == 0 or len(known) <= 2 else frame.close)(known))
        exploration = _exploration(posterior, row)
        gain = LogExpectedHypervolumeImprovement(posterior.objectives, formula, frame.origin, frame.sides, exploration)
        return Sum(gain, *[chance] * _wariness(history))

    def answer(self, history: History) -> Answer:
        ids = front(self.problem, history).tolist()
        return Answer(ids, ids, {"front": len(ids)} if ids else {})

    def progress(self, history: History, earlier: Mapping[str, Any]) -> dict[str, Any]:
        """The front's size, its `hypervolume`, and the `reference` point of that in the user's units."""
        problem, answer = self.problem, self.answer(history)
        if not answer.ids or len(problem.objectives) > MOST_OBJECTIVES:
            return answer.figures
        reference = reference_point(problem, history, earlier.get("reference"))
        outputs = (problem.outputs[j] for j in problem.objectives)
        return answer.figures | {
            "hypervolume": hypervolume(problem.costs(history.y[answer.ids]), reference),
            "reference": {o.name: float(o.sign * cost) for o, cost in zip(outputs, reference, strict=True)},
        }

    def describe(self, progress: Mapping[str, Any]) -> str:
        volume = f", hypervolume {progress['hypervolume']:.6g}" if "hypervolume" in progress else ""
        return f"front of {progress['front']}{volume}" if "front" in progress else "no feasible design yet"

    def _as_good(self, history: History, earlier: Ints, tolerance: float) -> bool:
        if len(self.problem.objectives) > MOST_OBJECTIVES:
            return False
        costs, reference = self.problem.costs(history.y), reference_point(self.problem, history)
        varying = (costs[history.feasible] != reference).any(axis=0)
        costs, reference = np.where(varying, costs, 0.0), np.where(varying, reference, 1.0)
        now = hypervolume(costs[history.feasible], reference)
        return now > 0 and now - hypervolume(costs[earlier], reference) <= tolerance * now


def _believed_front(posterior: Posterior) -> Floats:
    """The front of the feasible rows and of the pending points. A rough or noisy objective's costs are the model's."""
    problem, history = posterior.problem, posterior.history
    costs = problem.costs(history.y[history.feasible])
    for column, each in enumerate(posterior.objectives):
        if each.noisy and len(costs):
            costs[:, column] = each.output.sign * each.predict(history.u[history.feasible])
    if posterior.pending:
        expected, violation = posterior.evaluate(posterior.objectives[0].differentiable.X[-posterior.pending :])
        costs = np.vstack([costs, expected[violation <= 0]])
    return np.asarray(moocore.filter_dominated(costs)) if len(costs) else costs


def _wariness(history: History) -> int:
    """The power of the probability of feasibility. A model that misses a kink in a limit is too hopeful beyond it."""
    latest = np.flatnonzero(history.done & history.allowed)[-RECENT:]
    return 1 + int((~history.feasible[latest]).sum())


def _exploration(posterior: Posterior, row: int) -> Floats:
    """Factors on the models' standard deviations. A model that is wrong and sure of itself would hide a whole piece."""
    calibration = np.array([each.model.hyperparameters["calibration"] for each in posterior.objectives])
    for least, every, factor in DOUBTS:
        if posterior.history.done.sum() >= least and row % every == 0:
            return np.full(len(calibration), factor)
    return np.asarray(TRUST / calibration)
