"""The schedule of `auto`: which steps are local and which are global, chosen one after the other."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...acquisition.feasibility import Guarded
from ...base.arrays import Floats, Ints
from ...data.ranking import ranked
from ...goals.feasibility import Feasibility
from ...goals.optimum import Optimum, incumbent
from ...optimisers.maximise import Found, best_of, candidates_around, maximise
from ...surrogates.fit import fit
from ...surrogates.posterior import Posterior
from ...surrogates.recipe import Recipe
from ..protocol import Context, Proposal
from .basins import other_leaders
from .state import SearchState
from .trust_region import TrustRegion, neighbourhood

MOST_ROWS = 500
"""Rows that the models of the whole space take. With more, a proposal would take seconds."""
LOCAL_FROM = 2.0
"""Done rows for each variable before the first local step. Fewer leave a slope and a curvature unknown."""
LOCAL_RUN = 2
"""Local steps without a better best row, after which comes a global one, so that a better basin can be found."""
SPARE_TRIES = 3
"""A basin is set aside after this many more misses than there are variables: on a plateau, models promise in vain."""
REST = 0.01
"""A basin that was set aside is taken up again, at the latest, when the gain worth having has fallen to this share."""
COARSE = 0.03
"""Another basin is followed while it promises this share of its way to the best value, as it need not be polished."""
FIRST_DIGITS, LAST_DIGITS = 2.0, 12.0
"""The digits of the objective's spread that are worth a local step, at first and at last: find a basin, then polish."""
MARGIN = 0.01
"""The share of the objective's spread by which a global step must improve, as polishing is left to local steps."""
CROWD, BACKLOG = 400, 16
"""Among so many pending points, only the first so many of a batch get a full search, lest slots wait for the rest."""
THINNING = 3
"""A global step without a search is the best of one candidate in so many."""


class Schedule:
    """Each point takes the pending ones, and those before it, to turn out as predicted."""

    def __init__(self, context: Context[SearchState]) -> None:
        self.context, self.problem, self.history = context, context.problem, context.history
        self.state = context.state
        self.order = ranked(self.problem, self.history)
        self.points = self.history.u[:0]
        self.origins: list[str] = []
        self.values: list[float] = []
        self._choosing = len(self.order) >= self.state.chosen + min(len(self.order) // 6, 3 + len(self.order) // 20)
        self._regions: dict[int, TrustRegion] = {}
        self._served: set[int] = set()
        self._believed: Posterior | None = None
        self._judge_last_step()

    def add(self) -> bool:
        """Choose one more point, if there is one."""
        found, origin = self._local() if self._can_descend and self.state.run < LOCAL_RUN else None, "local"
        self.state.run += 1
        if found is None:
            (found, origin), self.state.run, self.state.last = self._global(), 0, None
        if found is None:
            return False
        self.points = np.vstack([self.points, found.point])
        self.origins.append(origin)
        self.values.append(found.value)
        return True

    def proposal(self) -> Proposal:
        state = self.state
        hyperparameters = state.local if self.origins[:1] == ["local"] and state.local else state.wide
        info = {"hyperparameters": hyperparameters, "criterion": self.values[0] if self.values else None}
        return Proposal(self.points, self.origins, state, info)

    def _fit(self, start: Mapping[str, Any], choose: bool, rows: Ints | None = None) -> Posterior:
        recipe = Recipe.for_search(
            self.problem, MOST_ROWS, transform="log", calibrated=False, refit="choose" if choose else "tune"
        )
        return fit(self.problem, self.history, recipe, start, rows)

    @cached_property
    def _whole(self) -> Posterior:
        posterior = self._fit(self.state.wide, self._choosing)
        self.state.wide = posterior.hyperparameters
        if self._choosing:
            self.state.chosen = len(self.order)
        return posterior

    @property
    def _unanswered(self) -> Floats:
        return np.vstack([self.history.u[self.history.pending], self.points])

    def _global(self) -> tuple[Found | None, str]:
        """The point anywhere that is worth most to the goal."""
        goal, gate, rng = self.context.goal, self.context.gate, self.context.rng
        assert isinstance(goal, Optimum | Feasibility)
        posterior, around = self._believed or self._whole, self.history.u[self.order[:5]]
        self._believed = posterior = posterior.condition(self._unanswered[posterior.pending :])
        if self._can_descend:
            goal = Optimum(self.problem, MARGIN)
        pool = candidates_around(gate, rng, around, self.points)
        acquisition = Guarded(goal.acquisition(posterior, pool, rng), posterior.failure)
        hurried = posterior.pending >= CROWD and len(self.points) >= BACKLOG
        found = best_of(acquisition, gate, pool[::THINNING], self.points) if hurried else None
        found = found or maximise(acquisition, gate, rng, around=around, beside=self.points, pool=pool)
        return found, "global" if isinstance(goal, Optimum) and math.isfinite(incumbent(posterior)) else "feasibility"

    @cached_property
    def _can_descend(self) -> bool:
        """Local steps need values that can be trusted in detail, and a variable to take small steps in."""
        problem = self.problem
        noisy = any(problem.outputs[j].noisy for j in (*problem.objectives, *problem.constraints))
        ready = len(self.order) >= LOCAL_FROM * problem.space.dimension + 2
        return bool(isinstance(self.context.goal, Optimum) and problem.space.real.any()) and ready and not noisy

    def _local(self) -> Found | None:
        """A step in the best basin that still promises enough. Few are tried, since each costs a fit."""
        state = self.state
        for basin in self._leaders():
            enough = self._enough(basin)
            if state.tries.get(basin, 0) >= self.problem.space.dimension + SPARE_TRIES:
                state.parked[basin], state.tries[basin] = enough * REST, state.tries[basin] // 2
            if state.parked.get(basin, math.inf) < enough or basin in self._served:
                continue
            if basin not in self._regions and len(self._regions) >= 2 + len(self.points) // 8:
                break
            if found := self._step(basin, enough):
                state.last = len(self.history) + len(self.points), basin
                return found
            self._served.add(basin)
        return None

    def _step(self, basin: int, enough: float) -> Found | None:
        """The basin's next step if it promises `enough`. A basin that does not, with nothing pending, is set aside."""
        if basin not in self._regions:
            self._regions[basin] = self._region(basin)
        region, state = self._regions[basin].condition(self._unanswered), self.state
        point = region.step(self.context.gate, self.context.rng, self.points)
        promise = 0.0 if point is None else region.promise(point)
        if not len(region.believed):
            if promise > enough or (point is None and basin == self.order[0]):
                state.tries[basin] = state.tries.get(basin, 0) + 1
            else:
                state.parked[basin] = max(promise, enough * REST)
        if point is None or promise <= enough:
            return None
        return Found(point, math.log(promise) if promise < math.inf else 0.0)

    def _region(self, basin: int) -> TrustRegion:
        history = self.history
        rows, box = neighbourhood(self.problem.space, history.u, self.order, basin)
        if len(rows) == len(self.order):
            posterior = self._whole
        else:
            posterior = self._fit(self.state.local or self._whole.hyperparameters, len(self.order) % 3 == 0, rows)
            self.state.local = posterior.hyperparameters
        own = float(posterior.objectives[0].transform.forward(history.y[basin, self.problem.objectives[0]]))
        return TrustRegion(posterior, box.clip(history.u[basin]), box, own if history.feasible[basin] else math.inf)

    def _leaders(self) -> Iterator[int]:
        """The best row of each basin, best first. The others cost a fit, so they are sought only when needed."""
        yield int(self.order[0])
        yield from self._others

    @cached_property
    def _others(self) -> list[int]:
        return other_leaders(self._whole, self.order)

    def _enough(self, basin: int) -> float:
        """The gain that is worth a local step. It falls as the study goes on."""
        context, own, best = self.context, self._costs[basin], self._costs[self.order[0]]
        gone = max(1 - context.remaining / context.budget, len(self.history) / (60 + 20 * self.problem.space.dimension))
        digits = FIRST_DIGITS + (LAST_DIGITS - FIRST_DIGITS) * min(gone, 1.0)
        return float(max(10**-digits * self._spread, 1e-14 * abs(own), COARSE * abs(own - best)))

    @cached_property
    def _costs(self) -> Floats:
        return self.problem.costs(self.history.y)[:, 0]

    @cached_property
    def _spread(self) -> float:
        """How far the best value lies below the better of the early ones."""
        early = self._costs[np.sort(self.order)[: 4 * self.problem.space.dimension + 4]] - self._costs[self.order[0]]
        return float(abs(np.quantile(early, 0.25)) + 0.1 * np.median(abs(early)))

    def _judge_last_step(self) -> None:
        """A local step that gave a better best row earns another. One that gained too little counts as a miss."""
        state, places = self.state, self.order.tolist()
        row, basin = state.last or (-1, -1)
        if row in places and basin in places and places.index(row) < places.index(basin):
            if self.history.feasible[basin] and self._costs[basin] - self._costs[row] < self._enough(basin):
                state.tries[row] = state.tries.get(basin, 0) + 1
            elif row == places[0]:
                state.run = max(state.run - 1, 0)
