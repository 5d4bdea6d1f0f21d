"""One call of `auto`: the next points, chosen one after the other."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...acquisition.improvement import LogImprovement, LogNovelty
from ...acquisition.protocol import Score
from ...acquisition.watson_barnes import log_variance
from ...base.arrays import Floats
from ...data.subset import ranked, representative
from ...optimisers.local import Box
from ...optimisers.maximise import Found, Search
from ...sampling.space_filling import candidates, distances
from ...surrogates.failure import Guarded, fit_viability, guard
from ...surrogates.posterior import Modeller, Outlook
from ..protocol import Context, Proposal
from .basins import other_leaders
from .state import Memory
from .trust_region import Descent, neighbourhood

MOST_ROWS = 500
"""Rows that the models of the whole space take."""
LOCAL_FROM = 2.0
"""Done rows for each variable before the first local step."""
LOCAL_RUN = 2
"""Local steps without a better best row, after which comes a global one."""
FIRST_DIGITS, LAST_DIGITS = 2.0, 12.0
"""How far the best basin is polished, in digits of the objective's spread, at the start and at the end."""
COARSE = 0.03
"""Another basin is followed while it promises this share of its way to the best value."""
MARGIN = 0.01
"""The share of the objective's spread by which a global step must improve, as polishing is left to local steps."""
HOPELESS = -40.0
"""A log expected improvement so low that the models say nothing of where to look."""


class Plan:
    """Each point takes the pending ones, and those before it, to turn out as predicted."""

    def __init__(self, context: Context, count: int) -> None:
        self.context, self.problem, self.history = context, context.problem, context.history
        self.memory = Memory.read(context.state)
        self.order = ranked(self.problem, self.history)
        self.costs = self.problem.costs(self.history.y).sum(axis=1)
        self.viability = fit_viability(self.problem, self.history)
        self.points = self.history.u[:0]
        self.origins: list[str] = []
        self.values: list[float] = []
        self._slots = count + int(self.history.pending.sum())
        self._choosing = len(self.order) >= self.memory.chosen + min(len(self.order) // 6, 3 + len(self.order) // 20)
        self._descents: dict[int, Descent] = {}
        self._served: set[int] = set()
        self._believed: Outlook | None = None
        self._judge_last_step()

    def add(self) -> bool:
        """Choose one more point, if there is one."""
        memory, origin = self.memory, "local"
        found = self._local() if memory.run < LOCAL_RUN and self._can_descend else None
        memory.run += 1
        if found is None:
            (found, origin), memory.run, memory.last = self._global(), 0, None
        if found is None:
            return False
        self.points = np.vstack([self.points, found[0]])
        self.origins.append(origin)
        self.values.append(found[1])
        return True

    def proposal(self) -> Proposal:
        memory = self.memory
        hyperparameters = memory.local if self.origins[:1] == ["local"] and memory.local else memory.wide
        info = {"hyperparameters": hyperparameters, "criterion": self.values[0] if self.values else None}
        return Proposal(self.points, self.origins, memory.write(), info)

    @cached_property
    def _whole(self) -> Outlook:
        modeller = Modeller(self.problem, self.history, self.memory.wide, self._choosing)
        outlook = modeller.outlook(representative(self.order, MOST_ROWS))
        self.memory.wide = outlook.hyperparameters
        if self._choosing:
            self.memory.chosen = len(self.order)
        return outlook

    @property
    def _unanswered(self) -> Floats:
        return np.vstack([self.history.u[self.history.pending], self.points])

    def _global(self) -> tuple[Found | None, str]:
        """The greatest expected improvement times the probability of feasibility, anywhere."""
        outlook, unanswered = self._believed or self._whole, self._unanswered
        self._believed = outlook = outlook.believing(unanswered[outlook.rows - self._whole.rows :])
        terms, origin = outlook.feasibility, "feasibility"
        if outlook.objective and math.isfinite(outlook.best):
            y = outlook.objective.model.y
            margin = MARGIN * (np.quantile(y, 0.75) - y.min()) if self._can_descend else 0.0
            terms, origin = [*terms, (outlook.objective.model, LogImprovement(outlook.best - margin))], "global"
            if self.problem.outputs[self.problem.objectives[0]].noisy:
                terms.append((outlook.objective.model, LogNovelty(outlook.objective.model.noise)))
        elif self.history.feasible.any() or len(unanswered):  # the probability alone would pile the points up
            terms.append((outlook.outputs[0].model, log_variance))
        search = Search(self.context.gate, self.context.rng, self.history.u[self.order[:5]], self.points)
        found = search.maximise(Guarded(Score(terms), self.viability))
        if found and found[1] < HOPELESS and origin == "global":
            if beside := self._beside_step(search):
                return beside, "support"
            return self._emptiest(search, candidates(search.gate, 200, search.rng, self.points)), "explore"
        return found, origin

    def _beside_step(self, search: Search) -> Found | None:
        """A use for a spare slot: a point around the best basin's step, which sharpens the models for the next one."""
        unanswered, space = self._unanswered, self.problem.space
        if not len(unanswered) or (box := self._surroundings) is None:
            return None
        if (box.clip(unanswered) == unanswered).all(axis=1).sum() > min(2 * space.real.sum() + 2, self._slots - 2):
            return None
        return self._emptiest(search, search.rng.uniform(box.lower, box.upper, (100, space.dimension)))

    @cached_property
    def _surroundings(self) -> Box | None:
        """A small box around the best basin's step, if that is worth taking."""
        basin = int(self.order[0])
        if (descent := self._descents.get(basin)) is None:
            return None
        point = self.context.gate.prepare(descent.step(self.context.rng))[0]
        return (
            descent.around(point) if descent.plausible(point) and descent.promise(point) > self._enough(basin) else None
        )

    def _emptiest(self, search: Search, pool: Floats) -> Found | None:
        taken = np.vstack([self.history.u[-2000:], self.points])

        def room(u: Floats) -> Floats:
            return guard(np.log(distances(self.problem.space, u, taken).min(axis=1) + 1e-300), u, self.viability)

        return search.best(room, pool)

    @cached_property
    def _can_descend(self) -> bool:
        """Local steps need values that can be trusted in detail, and a variable to take small steps in."""
        problem = self.problem
        noisy = any(problem.outputs[j].noisy for j in (*problem.objectives, *problem.constraints))
        ready = len(self.order) >= LOCAL_FROM * problem.space.dimension + 2
        return bool(problem.objectives and problem.space.real.any()) and ready and not noisy

    def _local(self) -> Found | None:
        """A step in the best basin that still promises enough. Few are tried, since each costs a fit."""
        memory = self.memory
        for basin in self._leaders():
            enough = self._enough(basin)
            if memory.tries.get(basin, 0) >= self.problem.space.dimension + 3:
                memory.parked[basin], memory.tries[basin] = enough / 100, memory.tries[basin] // 2
            if memory.parked.get(basin, math.inf) < enough or basin in self._served:
                continue
            if basin not in self._descents and len(self._descents) >= 2 + len(self.points) // 8:
                break
            if found := self._step(basin, enough):
                memory.last = len(self.history) + len(self.points), basin
                return found
            self._served.add(basin)
        return None

    def _step(self, basin: int, enough: float) -> Found | None:
        gate, memory = self.context.gate, self.memory
        if basin not in self._descents:
            self._descents[basin] = self._descent(basin)
        descent = self._descents[basin].believing(self._unanswered)
        point = gate.prepare(descent.step(self.context.rng))[0]
        usable = descent.plausible(point) and gate.opens(np.vstack([self.points, point]))[-1]
        promise = descent.promise(point) if usable else 0.0
        if not len(descent.believed):
            if promise > enough or (not usable and basin == self.order[0]):
                memory.tries[basin] = memory.tries.get(basin, 0) + 1
            else:
                memory.parked[basin] = max(promise, enough / 100)
        return (point, math.log(promise) if promise < math.inf else 0.0) if promise > enough else None

    def _descent(self, basin: int) -> Descent:
        rows, box = neighbourhood(self.problem.space, self.history.u, self.order, basin)
        if len(rows) == len(self.order):
            outlook = self._whole
        else:
            starts = self.memory.local or self._whole.hyperparameters
            outlook = Modeller(self.problem, self.history, starts, len(self.order) % 3 == 0).outlook(rows)
            self.memory.local = outlook.hyperparameters
        own = self.costs[basin] if self.history.feasible[basin] else math.inf
        return Descent(self.problem, outlook.against(own), self.viability, box.clip(self.history.u[basin]), box)

    def _leaders(self) -> Iterator[int]:
        yield int(self.order[0])
        yield from self._others

    @cached_property
    def _others(self) -> list[int]:
        return other_leaders(self.problem.space, self.history, self.order, self._whole)

    def _enough(self, basin: int) -> float:
        """The gain that is worth a step. It falls as the study goes on: first find the best basin, then polish it."""
        context, own, best = self.context, self.costs[basin], self.costs[self.order[0]]
        gone = max(1 - context.remaining / context.budget, len(self.history) / (60 + 20 * self.points.shape[1]))
        if basin == self.order[0]:  # with many slots, polishing holds up nothing else
            gone *= math.sqrt(self._slots)
        digits = FIRST_DIGITS + (LAST_DIGITS - FIRST_DIGITS) * min(gone, 1.0)
        return float(max(10**-digits * self._spread, 1e-14 * abs(own), COARSE * abs(own - best)))

    @cached_property
    def _spread(self) -> float:
        """How far the best value lies below the better of the early ones."""
        early = self.costs[np.sort(self.order)[: 4 * self.points.shape[1] + 4]] - self.costs[self.order[0]]
        return float(abs(np.quantile(early, 0.25)) + 0.1 * np.median(abs(early)))

    def _judge_last_step(self) -> None:
        """A local step that gave a better best row earns another. One that gained too little counts as a miss."""
        memory, places = self.memory, self.order.tolist()
        row, basin = memory.last or (-1, -1)
        if row in places and basin in places and places.index(row) < places.index(basin):
            if self.history.feasible[basin] and self.costs[basin] - self.costs[row] < self._enough(basin):
                memory.tries[row] = memory.tries.get(basin, 0) + 1
            elif row == places[0]:
                memory.run = max(memory.run - 1, 0)
