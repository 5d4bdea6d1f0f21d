"""Efficient global optimisation (Jones et al. 1998), with the criteria of Sasena, Papalambros and Goovaerts (2002).

A batch takes each point as if the ones before it had turned out as predicted.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..acquisition import ACQUISITIONS, named_acquisition
from ..acquisition.bound import LowerConfidenceBound
from ..acquisition.feasibility import Guarded, Penalised, log_feasibility
from ..acquisition.improvement import LogExpectedImprovement
from ..acquisition.protocol import Acquisition, Logarithm, Situation, Sum, Term
from ..base.arrays import Floats
from ..base.errors import InputError
from ..data.ranking import ranked
from ..goals.optimum import Optimum, incumbent
from ..goals.protocol import Goal
from ..optimisers.maximise import maximise
from ..sampling.space_filling import distances
from ..surrogates.fit import fit
from ..surrogates.posterior import Posterior
from ..surrogates.recipe import Recipe
from .protocol import Context, Proposal, State, Strategy, check_initial

if TYPE_CHECKING:
    Name = str
else:
    Name = Literal[(*ACQUISITIONS, "switch")]

MOST_ROWS = 1000
"""Each point costs a full tuning, which takes seconds past this many rows."""
GREATEST_G = 100
"""Five times the greatest in the paper. The recursion's cost grows with it."""
GLOBAL_POINTS, SETTLED_POINTS, CLOSE = 5, 3, 1e-3
"""The switch as Turner et al. (2003) describe it: points of maximum variance, and so many this close to a row."""


@dataclass(frozen=True)
class Switch:
    """Sasena's switch: five points of maximum variance, then the predicted optimum until it stops moving, and so on."""

    local: bool = False
    count: int = 0

    def after(self, distance: float) -> "Switch":
        """The phase after a point at `distance` from the nearest other, as a share of the box."""
        count = self.count + 1 if not self.local or distance < CLOSE else 0
        if count >= (SETTLED_POINTS if self.local else GLOBAL_POINTS):
            return Switch(not self.local)
        return Switch(self.local, count)


@dataclass
class EgoState(State):
    step: int = 0
    """Points since the first design."""
    switch: tuple[bool, int] = (False, 0)
    models: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Ego(Strategy[EgoState]):
    """The options are described in docs/optimisation.md."""

    criterion: Name | None = None
    g: int | None = None
    schedule: tuple[tuple[Name, int], ...] = ()
    constraints: Literal["probability", "penalty"] = "probability"
    penalty_after: int = 0
    search: Literal["gradient", "direct"] = "gradient"
    fit: Literal["likelihood", "cross-validation"] = "likelihood"
    initial: int | None = None

    state_type = EgoState

    def __post_init__(self) -> None:
        if self.criterion and self.schedule:
            raise InputError("strategy", "`criterion` and `schedule` do not go together", "Remove one of them.")
        if any(count < 1 for _, count in self.schedule):
            raise InputError("strategy.schedule", "a stage has no points", 'Write stages like ["maxvar", 5].')
        if self.g is not None and "ei" not in ([name for name, _ in self.schedule] or [self.criterion or "ei"]):
            raise InputError("strategy.g", 'only the criterion "ei" has a g', "Remove it.")
        if not 0 <= (self.g or 0) <= GREATEST_G:
            raise InputError("strategy.g", f"got {self.g}", f"Give a whole number from 0 to {GREATEST_G}.")
        if self.penalty_after < 0 or (self.penalty_after and self.constraints != "penalty"):
            remedy = 'Give a number of points, together with constraints = "penalty".'
            raise InputError("strategy.penalty_after", f"got {self.penalty_after} with {self.constraints!r}", remedy)
        check_initial(self.initial)

    def check(self, goal: Goal) -> None:
        if not isinstance(goal, Optimum):
            remedy = 'Give exactly one output the goal "minimize" or "maximize", or use the strategy "auto".'
            raise InputError("strategy.name", f"ego takes one objective, not {len(goal.problem.objectives)}", remedy)

    def propose(self, context: Context[EgoState], count: int) -> Proposal:
        problem, history, state = context.problem, context.history, context.state
        size = self.initial or max(min(10 * problem.space.dimension + 1, context.budget // 2), 2)
        if context.starting(size, 2):
            return Proposal(context.first_design(size, count), "start")
        recipe = Recipe.for_search(problem, MOST_ROWS, calibrated=False, refit="choose", method=self.fit)
        posterior = fit(problem, history, recipe, state.models)
        around, points = history.u[ranked(problem, history)[:5]], history.u[:0]
        if reason := _converged(context, posterior, around):
            return Proposal(points, stop=None if history.pending.any() else reason)

        posterior, step, switch = posterior.condition(history.u[history.pending]), state.step, Switch(*state.switch)
        origins: list[str] = []
        values: list[float] = []
        while len(points) < count:
            name, within = self._stage(step)
            used = ("mean" if switch.local else "maxvar") if name == "switch" else name
            penalty = self.constraints == "penalty" and step >= self.penalty_after
            acquisition = Guarded(self._acquisition(used, within, penalty, posterior, context.rng), posterior.failure)
            direct = self.search == "direct"
            if not (
                found := maximise(acquisition, context.gate, context.rng, around=around, beside=points, direct=direct)
            ):
                break
            point = found.point[None]
            if name == "switch":
                switch = switch.after(distances(problem.space, point, np.vstack([history.u, points])).min())
            points, posterior, step = np.vstack([points, point]), posterior.condition(point), step + 1
            origins.append(used)
            values.append(found.value)
        info = {"hyperparameters": posterior.hyperparameters, "criterion": values[0] if values else None}
        return Proposal(points, origins, EgoState(step, (switch.local, switch.count), posterior.hyperparameters), info)

    def _stage(self, step: int) -> tuple[str, int]:
        """The criterion for a point, counted from 0 after the first design, and the point's number within its stage."""
        for name, count in self.schedule[:-1]:
            if step < count:
                return name, step
            step -= count
        return (self.schedule[-1][0] if self.schedule else self.criterion or "ei"), step

    def _acquisition(
        self, name: str, step: int, penalty: bool, posterior: Posterior, rng: np.random.Generator
    ) -> Acquisition:
        """The named one, with the constraints. As in the paper, they do not bear on the criteria of variance."""
        model, best = posterior.objectives[0].differentiable, incumbent(posterior)
        situation = Situation(posterior.problem, model, best, step, 1 if self.g is None else self.g, rng)
        if name in ("maxvar", "wb3"):
            return named_acquisition(name, situation)
        if math.isinf(best):
            return log_feasibility(posterior)
        mean = Term(model, Logarithm(LowerConfidenceBound(0.0, situation.worst)))
        acquisition = mean if name == "mean" else named_acquisition(name, situation)
        if penalty and posterior.constraints:
            return Penalised(acquisition, posterior.constraints)
        return Sum(acquisition, log_feasibility(posterior))


def _converged(context: Context[EgoState], posterior: Posterior, around: Floats) -> str | None:
    """Schonlau's rule: the greatest expected improvement is a small share of the best value."""
    ratio, objective, best = context.stop.ratio, posterior.objectives[0], incumbent(posterior)
    if ratio is None or math.isinf(best):
        return None
    improvement = Sum(Term(objective.differentiable, LogExpectedImprovement(best)), log_feasibility(posterior))
    found = maximise(
        Guarded(improvement, posterior.failure), context.gate, context.rng, around=around, beside=around[:0]
    )
    expected = math.exp(improvement.values(found.point[None])[0]) if found else math.inf
    if expected * abs(objective.transform.unit) < ratio * abs(objective.transform.backward(best)):
        return f"the expected improvement is under {ratio:g} of the best value"
    return None
