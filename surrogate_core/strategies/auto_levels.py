"""`auto` with `levels`: the goal's own strategy chooses each design, and this chooses the level.

A search is first carried out on the cheapest level, and its best design climbs to the last, where a few distant ones
test the coarse levels. From then on the models of all levels choose the designs, and one goes to a coarse level while
that removes enough of the doubt for its cost (Meliani et al. 2019). A study of models runs the level that lowers their
error most for its cost.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.levels import why_dropped
from ..base.arrays import Floats
from ..data.history import History
from ..data.penalties import modellable
from ..data.ranking import ranked
from ..goals import Accuracy
from ..sampling.gate import Gate
from ..sampling.greedy import greedy
from ..sampling.space_filling import Spacing, distances, nearest
from ..spec.problem import Problem
from ..surrogates.blind_spots import everywhere
from ..surrogates.checked import errors_by_level
from ..surrogates.fit import fit, relation_to
from ..surrogates.recipe import Recipe
from ..surrogates.relation import TELLING
from .candidates import targets
from .fallback import propose
from .protocol import CONFIRMATION, Context, Proposal, State, Strategy

SCOUTING = 0.25
"""The greatest share of the budget that the cheapest level gets before the last one has been tried."""
BESIDE, EXPLORING = 0.25, 0.4
"""What a search may later spend for each run of the last level: on coarse runs in place of those, and on the cheapest
level's own search for other basins. They bound the loss if coarse levels mislead. A front spends both on the first."""
CHECKS, CONVINCED = (2, 4), 0.8
"""The least and the most first runs of the last level that are far apart, to test the coarse ones. More than the least
are run while those are less likely than this to be useful."""
IDLE, RESTLESS = 1e-3, 3
"""A fine run that comes within this share of the range of the best value earns so many times the usual exploring."""
FAR = 0.2
"""The share of the cube's diagonal that lies between such runs, or between two basins."""
MOST_ROWS = 400
"""A coarse level gets no more runs. Its model would cost more time than they do."""
APART = 0.15
"""Designs that climb to a level at the same time are at least this far apart."""
DOUBTED = 2.5
"""A limit matters to the choice of the level within so many standard deviations."""


@dataclass
class LevelState(State):
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    """That of the goal's strategy on each level, by the level's distance from the last."""
    explored: int = 0
    """The runs that the cheapest level has chosen for itself since its first search."""


@dataclass(frozen=True)
class AutoLevels(Strategy[LevelState]):
    inner: Strategy[Any]

    state_type = LevelState

    def modelling(self, problem: Problem, history: History, state: Mapping[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        return self.inner.modelling(problem, history, LevelState.read_or_first(state).states.get("0", {}))

    def propose(self, context: Context[LevelState], count: int) -> Proposal:
        """Each plan serves one stage, and the next takes its points as pending."""
        history, state = context.history, context.state
        origins, info = list[str](), dict[str, Any]()
        while len(origins) < count:
            stage = replace(context, history=history)
            plan = _Plan(self.inner, stage, count - len(origins), dict(state.states), state.explored)
            plan.make()
            info |= plan.info
            if not plan.points:
                break
            history, state = (
                history.awaiting(np.array(plan.points), plan.levels),
                LevelState(plan.states, plan.explored),
            )
            origins += plan.origins
        new = slice(len(context.history), None)
        stop = None if origins else plan.stop
        return Proposal(history.u[new], origins, state, info, stop, history.level[new].tolist())


@dataclass
class _Plan:
    inner: Strategy[Any]
    context: Context[LevelState]
    count: int
    states: dict[str, dict[str, Any]]
    explored: int
    points: list[Floats] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    levels: list[int] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    stop: str | None = None

    def __post_init__(self) -> None:
        self.problem, self.history = self.context.problem, self.context.history
        self.histories = [*self.history.lower, self.history.finest]
        self.last, self.costs = len(self.history.lower), self.history.costs
        self.modelling = isinstance(self.context.goal, Accuracy)
        self.usable = [i for i in range(self.last) if not why_dropped(self.problem, self.histories[-1], i)]
        self.timed = bool(self.problem.space.fidelity and not self.problem.space.fidelity.costs)
        self.guessing = self.timed and bool(self.histories[-1].pending.all())
        self._gates: dict[int, Gate] = {}

    def make(self) -> None:
        if self._time_levels() or self._scout() or self._climb():
            return
        if self.modelling:
            self._run_level(self._most_gainful(), self.count)
        elif self.usable:
            if self.histories[-1].pending.any() and not self.history.done.any():
                return
            for stage in (self._check, self._explore, self._search):
                if not self.points:
                    stage()
        if not self.points:
            self._run_level(self.last, self.count)

    def _time_levels(self) -> bool:
        """Without stated costs, the middle design is run once on every level, and first on the last."""
        for level in (i for i in (self.last, *range(self.last)) if self.timed and not len(self.histories[i])):
            for point in self._gate(level).filter(np.full(self.problem.space.dimension, 0.5)):
                self._add(point, level, "timing")
        return bool(self.points)

    def _scout(self) -> bool:
        """Pursue the goal on the cheapest level. The finer ones wait for that, unless they have results."""
        if not self.usable:
            return False
        own = self.histories[level := self.usable[0]]
        if len(own) < self._scouts:
            self._run_level(level, min(self.count, self._scouts - len(own)), self._scouts)
        waiting = self.guessing or (own.pending.any() and not self.modelling and not self._climbed(self.last))
        return bool(self.points or waiting)

    @cached_property
    def _scouts(self) -> int:
        """The runs of the cheapest level: more where it is cheaper, and a few rounds of all slots."""
        d, cost = self.problem.space.dimension, self.costs[self.usable[0]]
        wanted = (10 * d if self.modelling else 4 * d + 8) * min(math.sqrt(0.1 / cost), 3.0)
        rounds = 3 * (self.count + int(self.history.pending.sum())) * (not self._climbed(self.last))
        return int(min(max(wanted, rounds), SCOUTING * self.context.budget / cost, MOST_ROWS))

    def _climbed(self, level: int) -> bool:
        return len(self.histories[level]) > int(self.timed)

    def _climb(self) -> bool:
        """Give a level its first designs from the level below: the best ones, or for models distant ones."""
        informed = [i for i in self.usable if self.histories[i].done.any()]
        if not informed or self.histories[informed[0]].done.sum() < TELLING:
            self.usable = []
            return False
        space, least = self.problem.space, self.problem.space.dimension + 2 if self.modelling else 1
        for level in (*(i for i in self.usable if i > informed[0]), self.last):
            own, below = self.histories[level], self.histories[max(i for i in informed if i < level)]
            if own.done.any() and self._climbed(level) and len(own) >= least:
                continue
            if level < self.last and own.pending.any() and self._climbed(level) and len(own) >= least:
                return not own.done.any()
            pool = self._gate(level).filter(below.u[ranked(self.problem, modellable(self.problem, below))])
            if self.modelling:
                pool = np.vstack([pool, self._gate(level).filter(self.histories[informed[0]].u, pool)])
                pool = pool[greedy(Spacing(space, pool, own.u), max(least - len(own), 1))[0]] if len(pool) else pool
            for point in pool:
                others = np.vstack([own.u[~own.done], *self.points])
                if self.modelling or nearest(space, point[None], others)[0] > APART:
                    self._add(point, level, "promoted")
            if self.points:
                return True
        return False

    def _check(self) -> None:
        """Run good coarse designs that are far from the fine ones: at first any, and later the floors of other basins.

        Steps around one design never show whether a coarse level misleads about the rest of the space.
        """
        problem, space, fine = self.problem, self.problem.space, self.histories[-1]
        below, reach = self.histories[self.usable[0]], FAR * math.sqrt(space.dimension)
        pool = below.u[ranked(problem, modellable(problem, below))]
        found = (relation_to(problem, fine, self.usable[0], j) for j in problem.sources(problem.wanted))
        if len(fine) >= CHECKS[0] and (len(fine) >= CHECKS[1] or all(r and r.useful > CONVINCED for r in found)):
            gaps = distances(space, pool, pool)
            floors = ~np.tril(gaps < reach, -1).any(axis=1) & ((gaps < reach / 2).sum(axis=1) > TELLING)
            pool, reach = pool[floors & (not self.context.goal.several)], reach / 3
        for point in self._gate(self.last).filter(pool[nearest(space, pool, fine.u) > reach])[:1]:
            self._add(point, self.last, "promoted")

    def _explore(self) -> None:
        """Go on with the cheapest level's own search, which follows every basin down for the cost of a fine run."""
        level, runs = self.usable[0], len(self.histories[-1]) - CHECKS[1]
        if not self.context.goal.several:
            runs += RESTLESS * self._idle_runs()
            due = math.floor(min(EXPLORING * runs / self.costs[level], 4 * runs)) - self.explored
            self._run_level(level, min(due, self.count), 2 * MOST_ROWS)
            self.explored += len(self.points)

    def _idle_runs(self) -> int:
        """The feasible runs of the last level that have only repeated the best value so far."""
        fine = self.histories[-1]
        if not self.problem.objectives or fine.feasible.sum() < 2:
            return 0
        costs = self.problem.costs(fine.y[fine.feasible])[:, 0]
        return int((costs - costs.min() < IDLE * np.ptp(costs)).sum()) - 1

    def _search(self) -> None:
        """The designs that the goal's strategy wants of the last level, each on the level that repays most."""
        before, proposal = dict(self.states), self._ask(self.last, min(self.count, self._room(self.last)))
        levels = self._cheapest_telling(proposal.points) if len(proposal.points) else []
        coarse = sum(self.costs[i] * len(self.histories[i]) for i in range(self.last))
        share = BESIDE + EXPLORING * self.context.goal.several
        own = (self._scouts + self.explored) * self.costs[self.usable[0]]
        allowance = own + share * len(self.histories[-1]) - coarse
        for point, origin, level in zip(proposal.points, proposal.origins, levels, strict=True):
            new = origin != CONFIRMATION and self._gate(level).opens(point[None])[0]
            if level < self.last and new and self.costs[level] <= allowance and self._add(point, level, origin):
                allowance -= self.costs[level]
            else:
                self._add(point, self.last, origin)
        if self.last not in self.levels:
            self.states = before

    def _cheapest_telling(self, u: Floats) -> list[int]:
        """For each point the level that removes the greatest share of the variance, over the root of its cost."""
        problem, history = self.problem, modellable(self.problem, self.histories[-1])
        judged, shares = problem.sources(problem.objectives + problem.constraints), np.zeros((self.last + 1, len(u)))
        recipe = Recipe(judged, transform="log", most_rows=300, calibrated=False, rough=True, gradients=True)
        for each in fit(problem, history, recipe).outputs.values() if history.done.any() else ():
            mean, std = each.model.predict(u, True)
            parts = errors_by_level(each.model, u, self.last, lambda model, u: model.predict(u, True)[1])
            removed = np.cumsum([parts.get(i, np.zeros(len(u))) ** 2 for i in range(self.last + 1)], axis=0)
            removed *= np.array([i in parts for i in range(self.last + 1)])[:, None] / (std**2 + 1e-300)
            doubted = abs(mean[:, None] - each.limits).min(axis=1) < DOUBTED * std
            shares = np.maximum(shares, removed * (doubted | each.output.optimised | (not each.output.limited)))
        worth = shares / np.sqrt(self.costs)[:, None]
        worth[self.last] = 1.0
        open_levels = [*self.usable, self.last]
        return [open_levels[i] for i in worth[open_levels].argmax(axis=0)]

    def _most_gainful(self) -> int:
        """A level's part of the squared error falls about in proportion to the number of its runs."""
        problem, history = self.problem, modellable(self.problem, self.histories[-1])
        if not self.usable or not history.done.any():
            return self.last
        start = self.states.get("0", {}).get("models", {})
        gains, u = np.zeros(self.last + 1), everywhere(problem, history)
        for model in fit(problem, history, Recipe.for_models(targets(problem)), start).models.values():
            for level, errors in errors_by_level(model, u, self.last).items():
                gains[level] += np.mean(errors**2) / (np.ptp(model.y) or 1.0) ** 2
        gains /= np.array([max(len(each), 1) for each in self.histories]) * self.costs
        return max((self.last, *(i for i in self.usable if self._room(i))), key=lambda level: gains[level])

    def _run_level(self, level: int, count: int, budget: int | None = None) -> None:
        proposal = self._ask(level, min(count, self._room(level)), budget)
        for point, origin in zip(proposal.points, proposal.origins, strict=True):
            self._add(point, level, origin)

    def _ask(self, level: int, count: int, budget: int | None = None) -> Proposal:
        """What the goal's strategy proposes on one level, as if that were the last."""
        own, key = self.histories[level], str(self.last - level)
        if count <= 0:
            return Proposal(own.u[:0], [])
        budget = budget or round(own.spent) + self._room(level)
        primed = bool(own.done.any()) and any(i < level for i in self.usable)
        outer: Context[Any] = self.context
        context = replace(
            outer, history=own, state=self.inner.state_type(), budget=budget, gate=self._gate(level), primed=primed
        )
        proposal = propose(self.inner, context, self.states.get(key, {}), count)
        if proposal.state is not None and len(proposal.points):
            self.states[key] = proposal.state.write()
        self.info |= proposal.info
        self.stop = proposal.stop if level == self.last else None
        return proposal

    def _room(self, level: int) -> int:
        """The runs of a level that the budget still allows. Coarse ones leave enough for one more of the last.

        Until a run of the last level has been timed, any other may be as dear.
        """
        left = self.context.budget - self.history.spent - sum(self.costs[i] for i in self.levels)
        if level == self.last:
            return math.floor(round(left, 9))
        room = math.floor(round((left - 1) / self.costs[level], 6))
        if self.guessing:
            room = min(room, self.context.budget - int((~self.history.imported).sum()) - len(self.levels) - 1)
        return max(min(room, MOST_ROWS - len(self.histories[level]) - self.levels.count(level)), 0)

    def _add(self, point: Floats, level: int, origin: str) -> bool:
        if added := len(self.points) < self.count and self._room(level) > 0:
            self.points.append(point)
            self.origins.append(origin)
            self.levels.append(level)
        return added

    def _gate(self, level: int) -> Gate:
        if level not in self._gates:
            own, gate = self.histories[level], self._gates.setdefault(level, Gate(self.problem))
            if len(own):
                gate.remember(np.where(own.partial[:, None], np.nan, own.u))
            gate.focus(own)
        return self._gates[level]
