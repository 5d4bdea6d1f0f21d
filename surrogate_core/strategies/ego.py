"""Efficient global optimisation (Jones et al. 1998), with the criteria of Sasena, Papalambros and Goovaerts (2002).

A batch takes each point as if the ones before it had turned out as predicted.
"""

import math
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from ..acquisition.bound import LowerBound
from ..acquisition.improvement import LogImprovement, cooled
from ..acquisition.protocol import Formula, Score, Term
from ..acquisition.treatments import Logarithm, Penalised
from ..acquisition.watson_barnes import RegionalExtreme, Surprise, log_variance
from ..base.errors import InputError
from ..data.subset import ranked, representative
from ..optimisers.maximise import Found, Search, Values
from ..sampling.repair import sample
from ..sampling.space_filling import distances, start
from ..spec.problem import Problem
from ..surrogates.failure import Guarded, Viability, fit_viability, guard
from ..surrogates.posterior import Fitted, Modeller, Outlook
from .protocol import Context, Proposal
from .switch import Switch

Name = Literal["ei", "cool", "wb1", "wb2", "wb3", "maxvar", "sdo", "switch"]

MOST_ROWS = 1000
GREATEST_G = 100
DIRECT_EVALUATIONS = 150
"""For each variable: the paper spends about 300 on two."""
WB3_PLACES = 300


@dataclass(frozen=True)
class Ego:
    """The options are described in docs/optimisation.md."""

    criterion: Name | None = None
    g: int | None = None
    schedule: tuple[tuple[Name, int], ...] = ()
    constraints: Literal["probability", "penalty"] = "probability"
    penalty_after: int = 0
    search: Literal["gradient", "direct"] = "gradient"
    fit: Literal["likelihood", "cross-validation"] = "likelihood"
    initial: int | None = None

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
        if self.initial is not None and self.initial < 2:
            raise InputError("strategy.initial", f"got {self.initial}", "Give 2 or more.")

    def check(self, problem: Problem) -> None:
        if len(problem.objectives) != 1:
            remedy = 'Give exactly one output the goal "minimize" or "maximize", or use the strategy "auto".'
            raise InputError("strategy.name", f"ego takes one objective, not {len(problem.objectives)}", remedy)

    def propose(self, context: Context, count: int) -> Proposal:
        problem, history, state = context.problem, context.history, context.state
        size = self.initial or max(min(10 * problem.space.dimension + 1, context.budget // 2), 2)
        if len(history) < size or history.done.sum() < 2:
            return Proposal(start(context, size, count), "start", state)
        order = ranked(problem, history)
        modeller = Modeller(problem, history, state.get("models", {}), warp=False, method=self.fit)
        fitted = modeller.outlook(representative(order, MOST_ROWS))
        around, safe = history.u[order[:5]], fit_viability(problem, history)
        points = history.u[:0]
        if reason := _converged(context, fitted, safe, Search(context.gate, context.rng, around, points)):
            return Proposal(points, stop=None if history.pending.any() else reason)

        outlook = fitted.believing(history.u[history.pending])
        step, switch = state.get("step", 0), Switch(*state.get("switch", ()))
        origins: list[str] = []
        values: list[float] = []
        while len(points) < count:
            name, within = self._stage(step)
            used = ("mean" if switch.local else "maxvar") if name == "switch" else name
            g = {"cool": cooled(within + 1), "wb1": 0}.get(name, 1 if self.g is None else self.g)
            penalty = self.constraints == "penalty" and step >= self.penalty_after
            found = self._maximise(used, g, penalty, outlook, safe, Search(context.gate, context.rng, around, points))
            if found is None:
                break
            point = found[0][None]
            if name == "switch":
                switch = switch.after(distances(problem.space, point, np.vstack([history.u, points])).min())
            points, outlook, step = np.vstack([points, point]), outlook.believing(point), step + 1
            origins.append(used)
            values.append(found[1])
        models = fitted.hyperparameters
        info = {"hyperparameters": models, "criterion": values[0] if values else None}
        return Proposal(points, origins, {"step": step, "switch": astuple(switch), "models": models}, info)

    def _stage(self, step: int) -> tuple[str, int]:
        """The criterion for a point, counted from 0 after the first design, and the point's number within its stage."""
        for name, count in self.schedule[:-1]:
            if step < count:
                return name, step
            step -= count
        return (self.schedule[-1][0] if self.schedule else self.criterion or "ei"), step

    def _maximise(
        self, name: str, g: int, penalty: bool, outlook: Outlook, safe: Viability | None, search: Search
    ) -> Found | None:
        objective = outlook.objective
        assert objective is not None
        if name == "wb3":
            surprise = Surprise(objective.model, sample(search.gate.problem, WB3_PLACES, search.rng))
            return self._without_gradient(lambda u: guard(surprise.values(u), u, safe), search)
        if name == "maxvar":  # as in the paper, constraints do not bear on the criteria of variance
            terms: list[Term] = [(objective.model, log_variance)]
        elif math.isinf(outlook.best):
            terms = outlook.feasibility
        else:
            terms = [(objective.model, _formula(name, g, objective, outlook.best))]
            if penalty and outlook.constraints:
                limits = [(each.model, each.within) for each in outlook.constraints]
                penalised = Penalised(Score(terms).values, limits)
                return self._without_gradient(lambda u: guard(penalised.values(u), u, safe), search)
            terms += outlook.feasibility
        score = Guarded(Score(terms), safe)
        return self._without_gradient(score.values, search) if self.search == "direct" else search.maximise(score)

    def _without_gradient(self, values: Values, search: Search) -> Found | None:
        evaluations = DIRECT_EVALUATIONS * search.gate.problem.space.dimension
        found = search.maximise_direct(values, evaluations) if self.search == "direct" else None
        return found or search.maximise_values(values)


def _formula(name: str, g: int, objective: Fitted, best: float) -> Formula:
    """The logarithm of a criterion. Those that can be negative are measured from above the worst value so far."""
    worst = float(objective.model.y.max()) + 0.01
    if name == "wb2":
        return Logarithm(RegionalExtreme(best, worst))
    if name in ("sdo", "mean"):
        return Logarithm(LowerBound(5.0 if name == "sdo" else 0.0, worst))
    return LogImprovement(best, g)


def _converged(context: Context, outlook: Outlook, safe: Viability | None, search: Search) -> str | None:
    """Schonlau's rule: the greatest expected improvement is a small share of the best value."""
    ratio, objective = context.stop.ratio, outlook.objective
    if ratio is None or objective is None or math.isinf(outlook.best):
        return None
    score = Score([(objective.model, LogImprovement(outlook.best)), *outlook.feasibility])
    found = search.maximise(Guarded(score, safe))
    expected = math.exp(score.values(found[0][None])[0]) * objective.warp.unit if found else math.inf
    if expected < ratio * abs(objective.warp.inverse(outlook.best)):
        return f"the expected improvement is under {ratio:g} of the best value"
    return None
