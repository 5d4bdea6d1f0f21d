"""Local steps where the runs come with gradients: to the optimum of gradient-enhanced models of the nearest rows."""

import math
from dataclasses import dataclass

import numpy as np

from ...acquisition.bound import LowerConfidenceBound
from ...acquisition.feasibility import Margin, margins
from ...acquisition.protocol import Term
from ...base.arrays import Floats, Ints, Mask
from ...data.history import History
from ...data.slopes import trusted_slopes
from ...optimisers.local import climb
from ...optimisers.maximise import Found, maximise
from ...sampling.gate import Gate
from ...sampling.space_filling import distances
from ...spec.problem import Problem
from .trust_region import TrustRegion

MOST_ROWS, SIZE = 20, 580
"""The local models take so many rows, or fewer if these would have more values and derivatives."""
FIRST_REACH, LONGEST = 0.25, 0.5
"""How far a step may go at first and at most, as a share of each range."""
GROWTH, SHRINK = 2.0, 0.7
"""It may go this many times as far as the way back to the last two rows, and as a step that has failed."""
PENALTY = 2.0
"""The multiple of the cost of getting inside the limits that is added to a row's own."""
SURE, INSIDE = 0.5, 0.2
"""A step stays inside each limit by so many standard deviations, and by this share of what its start is outside."""
_STEP = 1e-7
"""That of the differences of a formula."""


def promised(problem: Problem) -> bool:
    """Whether the objective and every limit are to come with gradients, and are exact."""
    judged = [problem.outputs[j] for j in problem.sources(problem.objectives + problem.constraints)]
    return bool(problem.objectives and judged) and all(
        each.name in problem.gradient_keys and not each.noisy for each in judged
    )


def sloped_rows(problem: Problem, history: History) -> Mask:
    """The done rows that have all those gradients in full, unless some are not to be trusted."""
    if not promised(problem):
        return np.zeros(len(history), bool)
    needed = problem.space.active(history.u) & [v.name in problem.space.smooth for v in problem.space.free]
    rows: Mask = history.done & needed.any(axis=1)
    for j in problem.sources(problem.objectives + problem.constraints):
        slopes = trusted_slopes(problem, history, j)
        rows &= False if slopes is None else ~(np.isnan(slopes) & needed).any(axis=1)
    return rows


def surroundings(problem: Problem, history: History, order: Ints, sloped: Mask, leader: int) -> tuple[int, Ints, float]:
    """The row from which a basin's next step starts, the rows of `order` nearest to it, and how far the step may go."""
    space, u = problem.space, history.u

    def nearest(row: int) -> Ints:
        apart = distances(space, u[[row]], u[order])[0]
        return order[np.argsort(apart, kind="stable")][: max(min(MOST_ROWS, SIZE // (space.dimension + 1)), 2)]

    near, centre = nearest(leader), leader
    if problem.constraints:
        later = np.append(leader, near[(near > leader) & sloped[near]])
        centre = int(later[_merits(problem, history, later).argmin()])
        near = nearest(centre)
    gaps = abs(u[near] - u[centre]).max(axis=1)
    earlier, later = gaps[near < centre], gaps[near > centre]
    reach = GROWTH * float(np.sort(earlier)[:2].max()) if len(earlier) else FIRST_REACH
    return centre, near, min(reach, SHRINK * later.min(initial=math.inf), LONGEST) + 1e-9


def _merits(problem: Problem, history: History, rows: Ints) -> Floats:
    """The cost of each row, plus a multiple of what it would cost to get inside the limits, by its own slopes.

    Steps along a curved limit end just outside it, and would never count as progress otherwise.
    """

    def steepness(j: int) -> Floats:
        return np.asarray(np.linalg.norm(_slopes(problem, history, rows, j), axis=1) + 1e-100)

    y = history.y[rows]
    distance = (problem.violations(y) / np.column_stack([steepness(j) for j in problem.constraints])).sum(axis=1)
    return np.asarray(problem.costs(y)[:, 0] + PENALTY * steepness(problem.objectives[0]) * distance)


def _slopes(problem: Problem, history: History, rows: Ints, j: int) -> Floats:
    """Those (rows, d) of output j, with 0 where there is none. A formula's follow from its parts'."""
    if (formula := problem.composed.get(problem.output_names[j])) is None:
        known = trusted_slopes(problem, history, j)
        return np.zeros(history.u[rows].shape) if known is None else np.nan_to_num(known[rows])
    moved = history.u[rows, None] + _STEP * np.diag(problem.space.real)
    parts = {name: problem.output_names.index(name) for name in formula.parts}
    values = {name: history.y[rows, i, None] + _STEP * _slopes(problem, history, rows, i) for name, i in parts.items()}
    changes = formula(problem.space.amounts(moved, formula.variables) | values) - history.y[rows, j, None]
    return np.asarray(np.nan_to_num(changes / _STEP) * np.ones(moved.shape[:2]))


@dataclass(frozen=True, eq=False)
class Descent(TrustRegion):
    """Its `centre` need not be feasible, and `own` is the value of the basin's best row."""

    def _search(self, gate: Gate, rng: np.random.Generator, beside: Floats, inside: float) -> Found | None:
        """The slope is known, so no run need be spent on probing, unless the optimum is under way already."""
        if len(self.believed):
            return super()._search(gate, rng, beside, inside)
        problem, constraints, model = gate.problem, self._constraints(inside), self._objective.differentiable
        mean, free = Term(model, LowerConfidenceBound(0.0)), problem.space.moving(self.centre, problem.space.ordered)
        start = climb(mean, constraints, problem, self.centre, self.box, free, 0.0)[-1]
        level, here = model.predict(np.array([start, self.centre]))
        gain = Term(model, LowerConfidenceBound(0.0, level + abs(here - level)))
        return maximise(gain, gate, rng, around=start[None], beside=beside, box=self.box, constraints=constraints)

    def _constraints(self, inside: float) -> list[Term]:
        """The models are exact at the centre, so their own doubt is the allowance for their errors."""
        terms, failure = [], self._failure
        for each in self.posterior.constraints:
            slack = inside and inside * float(abs(each.differentiable.gradients(self.centre[None])[2]).sum())
            here = float(each.model.predict(self.centre[None])[0])
            slack += INSIDE * max(each.limits[0] - here, here - each.limits[1], 0.0)
            terms += margins(each, SURE, slack + 1e-10)
        return terms + ([Term(failure, Margin(-1.0, 0.0, failure.margin))] if failure else [])
