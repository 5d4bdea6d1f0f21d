"""The schedule of `auto`: which steps are local, global or confirmations, chosen one after the other."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...acquisition.feasibility import Guarded, log_feasibility
from ...acquisition.protocol import Acquisition, Sum, Term
from ...acquisition.watson_barnes import log_variance
from ...base.arrays import Floats
from ...goals.feasibility import Feasibility
from ...goals.optimum import Optimum, incumbent
from ...optimisers.maximise import Found, best_of, candidates_around, maximise
from ...sampling.space_filling import nearest
from ...surrogates.posterior import Posterior
from ..protocol import CONFIRMATION, Context, Proposal
from .basins import other_leaders
from .outlook import Outlook
from .state import SearchState
from .trust_region import LOCAL_FROM, TrustRegion

LOCAL_RUN = 4
"""Local steps without a better best row, after which comes a global one, so that a better basin can be found.

With gradients the descent is not interrupted, since it ends soon."""
SPARE_TRIES = 3
"""A basin is set aside after this many more misses than there are variables: on a plateau, models promise in vain."""
REST = 0.01
"""A basin that was set aside is taken up again, at the latest, when the gain worth having has fallen to this share."""
COARSE = 0.03
"""Another basin is followed while it promises this share of its way to the best value, as it need not be polished."""
FIRST_DIGITS, LAST_DIGITS = 2.0, 6.0
"""The digits of the objective's spread that are worth a local step, at first and at last: find a basin, then polish."""
EAGER = 0.01, 0.1
"""With gradients a basin takes few steps, so they are worth these shares of those digits' gain and of `COARSE`."""
WORTH_A_RISK = 1e-3
"""The share of the objective's spread for which a step may well fail, or may jump to another level of a variable."""
BOLDER = 1.3
"""A step that may well fail must also promise this many times as much as the safe one."""
MARGIN = 0.01
"""The share of the objective's spread by which a global step must improve, as polishing is left to local steps."""
HOPELESS, BESIDE = -12.0, 0.03
"""A global step with less log promise than this, and this close to a row, gives way to one into the unknown."""
CROWD, BACKLOG = 400, 16
"""Among so many pending points, only the first so many of a batch get a full search, lest slots wait for the rest."""
THINNING = 3
"""A global step without a search is the best of one candidate in so many."""
CONFIRMATIONS, CONFIRMED = 4, 0.4
"""At most so many last runs, and a tenth of all, repeat the leading row until its doubt is this share of the noise."""


class Schedule:
    """Each point takes the pending ones, and those before it, to turn out as predicted."""

    def __init__(self, context: Context[SearchState]) -> None:
        self.context, self.problem, self.history = context, context.problem, context.history
        self.state = context.state
        self.outlook = Outlook(self.problem, self.history, self.state)
        self.order = self.outlook.order
        self.points = self.history.u[:0]
        self.origins: list[str] = []
        self.values: list[float] = []
        self._regions: dict[int, TrustRegion] = {}
        self._served: set[int] = set()
        self._believed: Posterior | None = None
        self._judge_last_step()

    def add(self) -> bool:
        """Choose one more point, if there is one."""
        found, origin = self._confirmation(), CONFIRMATION
        if found is None and self._can_descend and (self.state.run < LOCAL_RUN or self.outlook.sloped[self.order[0]]):
            found, origin = self._local(), "local"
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

    @property
    def _unanswered(self) -> Floats:
        return np.vstack([self.history.u[self.history.pending], self.points])

    def _believing(self) -> Posterior:
        posterior = self._believed or self.outlook.whole
        self._believed = posterior.condition(self._unanswered[posterior.pending :])
        return self._believed

    def _confirmation(self) -> Found | None:
        """The leading row once more, near the end, if a declared noise leaves its outputs in much doubt."""
        context, leader = self.context, self.order[0]
        last = context.remaining - len(self.points) <= min(CONFIRMATIONS, context.budget // 10)
        if not (last and self.outlook.seen.feasible[leader] and any(each.noisy for each in self.problem.outputs)):
            return None
        point, noisy = (
            self.history.u[leader],
            [each for each in self._believing().outputs.values() if each.output.noisy],
        )
        shares = [each.model.predict(point[None], True)[1][0] / each.differentiable.noise for each in noisy]
        return Found(point, 0.0) if max(shares, default=0.0) > CONFIRMED else None

    def _global(self) -> tuple[Found | None, str]:
        """The point anywhere that is worth most to the goal."""
        goal, posterior = self.context.goal, self._believing()
        assert isinstance(goal, Optimum | Feasibility)
        if self._can_descend:
            goal = Optimum(self.problem, MARGIN)
        pool = candidates_around(self.context.gate, self.context.rng, self.history.u[self.order[:5]], self.points)
        found = self._maximise(goal.acquisition(posterior, pool, self.context.rng), posterior, pool)
        if not (isinstance(goal, Optimum) and math.isfinite(incumbent(posterior))):
            return found, "feasibility"
        if found and found.value < HOPELESS and self._crowded(found.point):
            doubt = Term(posterior.objectives[0].differentiable, log_variance)
            found = self._maximise(Sum(log_feasibility(posterior), doubt), posterior, pool, search=False) or found
        return found, "global"

    def _maximise(
        self, acquisition: Acquisition, posterior: Posterior, pool: Floats, search: bool = True
    ) -> Found | None:
        gate, rng, around = self.context.gate, self.context.rng, self.history.u[self.order[:5]]
        acquisition = Guarded(acquisition, posterior.failure)
        if self.outlook.dead.levels:
            acquisition = Sum(acquisition, self.outlook.dead)
        hurried = not search or (posterior.pending >= CROWD and len(self.points) >= BACKLOG)
        found = best_of(acquisition, gate, pool[::THINNING], self.points) if hurried else None
        return found or maximise(acquisition, gate, rng, around=around, beside=self.points, pool=pool)

    def _crowded(self, point: Floats) -> bool:
        return bool(nearest(self.problem.space, point[None], np.vstack([self.history.u, self.points]))[0] < BESIDE)

    @cached_property
    def _can_descend(self) -> bool:
        """Local steps need a variable to take small steps in."""
        optimising = isinstance(self.context.goal, Optimum)
        enough = self.context.primed or bool(self.outlook.sloped.any()) or len(self.order) >= LOCAL_FROM
        return bool(optimising and self.problem.space.real.any()) and enough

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
            self._regions[basin] = self.outlook.region(basin)
        region, state = self._regions[basin].condition(self._unanswered), self.state
        point, promise = self._best_step(region, basin, enough)
        if not len(region.believed):
            if promise > enough or (point is None and basin == self.order[0]):
                state.tries[basin] = state.tries.get(basin, 0) + 1
            else:
                state.parked[basin] = max(promise, enough * REST)
        if point is None or promise <= enough:
            return None
        return Found(point, math.log(promise) if promise < math.inf else 0.0)

    def _best_step(self, region: TrustRegion, basin: int, enough: float) -> tuple[Floats | None, float]:
        """The region's own step and its promise, or a riskier one that promises clearly more."""
        space, worth = self.problem.space, WORTH_A_RISK * self.outlook.spread
        point, promise = self._try(region)
        if region.posterior.failure:
            bold, gain = self._try(replace(region, daring=True))
            if gain > max(worth, BOLDER * promise):
                point, promise = bold, gain
        jumps = (space.ordered & ~space.real).any()
        if promise <= enough and basin == self.order[0] and jumps:
            far, gain = self._try(self.outlook.wide_region(basin).condition(self._unanswered))
            if gain > worth:
                point, promise = far, gain
        return point, promise

    def _try(self, region: TrustRegion) -> tuple[Floats | None, float]:
        point = region.step(self.context.gate, self.context.rng, self.points)
        if point is None or self.outlook.dead.hold(point[None])[0]:
            return None, 0.0
        return point, region.promise(point)

    def _leaders(self) -> Iterator[int]:
        """The best row of each basin, best first. The others cost a fit, so they are sought only when needed."""
        yield int(self.order[0])
        yield from self._others

    @cached_property
    def _others(self) -> list[int]:
        return other_leaders(self.outlook.whole, self.order, self.context.primed)

    def _enough(self, basin: int) -> float:
        """The gain that is worth a local step. It falls as the study goes on."""
        context, (own, best) = self.context, self.outlook.costs[[basin, self.order[0]]]
        gone = max(1 - context.remaining / context.budget, len(self.history) / (60 + 20 * self.problem.space.dimension))
        digits = FIRST_DIGITS + (LAST_DIGITS - FIRST_DIGITS) * min(gone, 1.0)
        fine, coarse = EAGER if self.outlook.sloped[basin] else (1.0, 1.0)
        return float(max(fine * 10**-digits * self.outlook.spread, 1e-14 * abs(own), coarse * COARSE * abs(own - best)))

    def _judge_last_step(self) -> None:
        """A local step that gave a better best row earns another. One that gained too little counts as a miss."""
        state, places = self.state, self.order.tolist()
        row, basin = state.last or (-1, -1)
        if row in places and basin in places and places.index(row) < places.index(basin):
            costs = self.outlook.costs
            if self.outlook.seen.feasible[basin] and costs[basin] - costs[row] < self._enough(basin):
                state.tries[row] = state.tries.get(basin, 0) + 1
            elif row == places[0]:
                state.run = max(state.run - 1, 0)
