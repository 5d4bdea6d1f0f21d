"""The conventional multi-objective genetic algorithm of Li (2007, sections 2.4.1 and 3.3.4).

Designs are strings of bits, ranked by non-dominated sorting. The non-dominated ones are inherited, up to 70% of the
population, and crossover and mutation make the rest. Every new design is simulated. The methods with models,
`k-moga` and `improved-moga`, replace the steps `_screen`, `_judge` and `_guests`.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.arrays import Floats
from ...base.errors import InputError, whole
from ...data.ranking import best_first, leading, observed, tournament
from ...goals.protocol import Goal
from ...sampling.space_filling import candidates
from ..protocol import Context, Proposal, Strategy, need_front
from .binary import breed
from .generation import Generation

STEADY = 3
"""Generations over which the stopping rule looks back, so that one lucky one does not end the study."""
_ELITE = 0.7
"""The greatest share of a population that is inherited, as in the thesis."""
_KEPT = 0.8
"""The greatest share of a population that is not offspring, so that breeding never stops."""
_IDLE = 10
"""Generations without a new design, after which the estimated front is simulated or the space is filled."""


@dataclass(frozen=True)
class Moga(Strategy[Generation]):
    """`crossover` is the chance for each child, and `mutation` that for each of its bits."""

    population: int = 30
    crossover: float = 0.95
    mutation: float = 0.05

    state_type = Generation
    _converged_share: ClassVar[float] = 0.8

    def __post_init__(self) -> None:
        if not 5 <= whole(self.population, "strategy.population") <= 1000:
            raise InputError("strategy.population", f"got {self.population}", "Give a whole number from 5 to 1000.")
        for name in ("crossover", "mutation"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"strategy.{name}", f"got {getattr(self, name)}", "Give a chance from 0 to 1.")

    def check(self, goal: Goal) -> None:
        need_front(goal)

    def propose(self, context: Context[Generation], count: int) -> Proposal:
        history, nothing = context.history, context.history.u[:0]
        now = context.state if len(context.state.members) else self._first(context)
        last = now.number + _IDLE
        while not len(queue := context.gate.filter(now.queue)):
            if history.pending[now.since :].any():
                return Proposal(nothing)
            if now.stage == "stop" and context.stop.converged:
                return Proposal(nothing, stop=f"the population has converged after {now.number} generations")
            if now.number > last:
                return Proposal(nothing, state=now)
            now.since, now.queue = len(history), nothing
            if now.stage == "screen":
                now.queue, now.origin, now.stage = self._screen(context, now), "offspring", "breed"
            else:
                self._close(context, now, idle=now.number == last)
        now.queue = queue[count:]
        info = {"generation": now.number, "criterion": now.shares[-1] if now.shares else None}
        return Proposal(queue[:count], now.origin, now, info | ({"hyperparameters": now.models} if now.models else {}))

    def _first(self, context: Context[Generation]) -> Generation:
        """The best of any earlier results, and random designs."""
        history, rng = context.history, np.random.default_rng([context.seed, 0, 1])
        costs, violation = observed(context.problem, history)
        usable = np.flatnonzero(np.isfinite(violation))
        known = history.u[usable[best_first(costs[usable], violation[usable], self.population)]]
        wanted = self.population - len(known)
        new = candidates(context.gate, 2 * wanted, rng, need=wanted)[:wanted] if wanted else known[:0]
        return Generation(np.vstack([known, new]), new, len(history))

    def _close(self, context: Context[Generation], now: Generation, idle: bool) -> None:
        """Rank the generation, and either breed the next or simulate the front that so far is only estimated."""
        history, rng = context.history, np.random.default_rng([context.seed, now.number + 1, 1])
        costs, violation = self._judge(context, now)
        ahead = leading(costs, violation)
        now.number += 1
        now.shares, now.rows = [*now.shares, float(ahead.mean())][-STEADY:], [*now.rows, len(history)][-STEADY - 1 :]
        estimated = context.gate.filter(now.members[ahead])
        if context.stop.converged and self._converged(now):
            now.queue, now.origin, now.stage = estimated, "verification", "stop"
        elif len(estimated) and (idle or context.remaining <= len(estimated) + (1 - _ELITE) * self.population):
            now.queue, now.origin, now.stage = estimated, "verification", "breed"
        else:
            guests = self._guests(context, now, int(_KEPT * self.population) - self._elite(costs, violation), rng)
            now.members = self._next(context, now.members, costs, violation, guests, rng)
            now.queue, now.origin, now.stage = guests, "entropy", "screen"

    def _elite(self, costs: Floats, violation: Floats) -> int:
        """How many members are inherited. While none is feasible, the least infeasible one is."""
        return int(np.clip(leading(costs, violation).sum(), 1, _ELITE * self.population))

    def _next(
        self,
        context: Context[Generation],
        u: Floats,
        costs: Floats,
        violation: Floats,
        guests: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """The next population: the elite, the `guests`, and offspring, which are moved to keep the rules."""
        order, elite = best_first(costs, violation), self._elite(costs, violation)
        mothers, fathers = u[tournament(order, 2 * (self.population - elite - len(guests)), rng).reshape(2, -1)]
        children = context.gate.prepare(
            breed(context.problem.space, mothers, fathers, self.crossover, self.mutation, rng)
        )
        return np.vstack(
            [u[order[:elite]], guests, np.where(context.problem.obeys(children)[:, None], children, mothers)]
        )

    def _converged(self, now: Generation) -> bool:
        """Whether the non-dominated share of the population is steadily above its mark."""
        return len(now.shares) == STEADY and float(np.mean(now.shares)) > self._converged_share

    def _screen(self, context: Context[Generation], now: Generation) -> Floats:
        """The members to simulate."""
        return now.members[context.gate.rows_of(now.members) < 0]

    def _judge(self, context: Context[Generation], now: Generation) -> tuple[Floats, Floats]:
        """The members' costs and violation."""
        rows = context.gate.rows_of(now.members)
        costs, violation = observed(context.problem, context.history)
        return costs[rows], np.where(rows < 0, np.inf, violation[rows])

    def _guests(self, context: Context[Generation], now: Generation, most: int, rng: np.random.Generator) -> Floats:
        """Designs that are simulated, and then join the next population."""
        return now.members[:0]
