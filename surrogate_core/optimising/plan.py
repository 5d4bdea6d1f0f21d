"""One call of `auto`: the next points, chosen one after the other."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..ascent import Box
from ..criteria.failure import fit_viability, safety
from ..criteria.improvement import LogImprovement
from ..criteria.score import Score
from ..search import Search
from ..strategy import Context, Proposal
from .basins import other_leaders
from .descent import Descent
from .outlook import Modeller, Outlook
from .ranking import nearest, ranked, representative

MOST_ROWS = 500
BOLD = 0.0
BOLD2 = 1.0
LOCAL_FROM = 2.0
NEAR = 1.0
REACH = 1.0
PATIENCE = 2
GLOBALS = 1
TOL = (2.0, 10.0)
COARSE = 3e-2
CHOOSE = 3
MARGIN = 0.01
SIDE = 1


class Plan:
    def __init__(self, context: Context) -> None:
        self.context, self.problem, self.history = context, context.problem, context.history
        self.state: dict[str, Any] = dict(context.state)
        self.d = self.problem.space.dimension
        self.order = ranked(self.problem, self.history)
        self.costs = self.problem.costs(self.history.y).sum(axis=1)
        self.points = np.empty((0, self.d))
        self.origins: list[str] = []
        self.values: list[float] = []
        self.viability = fit_viability(self.problem, self.history)
        self.pending = self.history.u[self.history.pending]
        self.parked: dict[int, float] = dict(self.state.get("parked", []))
        self.tries: dict[int, int] = dict(self.state.get("tries", []))
        self.busy: set[int] = set()
        self.credit = self.state.get("credit", PATIENCE)
        self.descents: dict[int, Descent] = {}
        self.wide_outlook: Outlook | None = None
        self.believed = 0
        last = self.state.get("last")
        if last and self.history.done[last[0]]:
            rank = np.empty(len(self.history), int)
            rank[self.order] = np.arange(len(self.order))
            if last[2] == "local" and rank[last[0]] < rank[last[1]]:
                self.credit = min(self.credit + (1 if rank[last[0]] == 0 else SIDE), PATIENCE)

    @cached_property
    def whole(self) -> Outlook:
        n = len(self.order)
        choose = n >= self.state.get("chosen", 0) + max(CHOOSE, n // 20) or n < 12
        if choose:
            self.state["chosen"] = n
        modeller = Modeller(self.problem, self.history, self.state.get("global", {}), choose)
        outlook = modeller.outlook(representative(self.order, MOST_ROWS))
        self.state["global"] = outlook.hyperparameters
        return outlook

    @cached_property
    def spread(self) -> float:
        first = self.costs[np.sort(self.order)[: 4 * self.d + 4]]
        return float(
            abs(np.quantile(first, 0.25) - self.costs[self.order[0]])
            + 0.1 * np.median(abs(first - self.costs[self.order[0]]))
        )

    def enough(self, centre: int) -> float:
        used = 1 - self.context.remaining / self.context.budget
        used = max(used, len(self.history) / (60 + 20 * self.d))
        share = 10 ** -min(TOL[0] + TOL[1] * used, 12)
        own = self.costs[centre]
        return max(share * self.spread, 1e-14 * abs(own), COARSE * abs(own - self.costs[self.order[0]]))

    def add(self) -> bool:
        point = None
        quiet = not any(self.problem.outputs[j].noisy for j in (*self.problem.objectives, *self.problem.constraints))
        if (
            self.credit > 0
            and len(self.order) >= LOCAL_FROM * self.d + 2
            and self.problem.space.real.any()
            and quiet
            and self.problem.objectives
        ):
            point, origin = self.local(), "local"
        if point is None:
            point, origin = self.wide(), "global"
            self.centre = int(self.order[0])
        self.credit -= 1
        if self.credit <= -GLOBALS:
            self.credit = PATIENCE
        if point is None:
            return False
        self.state["last"] = [len(self.history) + len(self.points), self.centre, origin]
        self.points = np.vstack([self.points, point])
        self.origins.append(origin)
        return True

    def wide(self) -> Floats | None:
        outlook = (self.wide_outlook or self.whole.believing(self.pending)).believing(self.points[self.believed :])
        self.wide_outlook, self.believed = outlook, len(self.points)
        terms = outlook.feasibility + safety(self.viability)
        if outlook.objective and math.isfinite(outlook.best):
            y = outlook.objective.model.y
            margin = MARGIN * (np.quantile(y, 0.75) - y.min()) if self.state.get("tries") else 0.0
            terms.append((outlook.objective.model, LogImprovement(outlook.best - margin)))
        search = Search(self.context.gate, self.context.rng, self.history.u[self.order[:5]], self.points)
        found = search.maximise(Score(terms))
        return found and found[0]

    def leaders(self) -> Iterator[int]:
        yield int(self.order[0])
        yield from self.others

    @cached_property
    def others(self) -> list[int]:
        return other_leaders(self.problem.space, self.history, self.order, self.whole)

    def local(self) -> Floats | None:
        for centre in self.leaders():
            enough = self.enough(centre)
            if (
                self.parked.get(centre, math.inf) < enough
                or centre in self.busy
                or self.tries.get(centre, 0) > 2 * self.d + 6
            ):
                continue
            if centre not in self.descents and len(self.descents) >= 2 + len(self.points) // 8:
                break
            descent = self.descent(centre).believing(np.vstack([self.pending, self.points]))
            busy = len(descent.outlook.objective.model.y) > len(self.descents[centre].outlook.objective.model.y)
            for bold in (BOLD2,) if busy or self.credit < PATIENCE else (BOLD, BOLD2):
                point = self.context.gate.prepare(descent.step(bold, self.context.rng))[0]
                valid = descent.plausible(point) and self.context.gate.opens(np.vstack([self.points, point]))[-1]
                promise = descent.promise(point, bold) if valid else 0.0
                if promise > enough:
                    self.centre = centre
                    self.tries[centre] = self.tries.get(centre, 0) + (not busy)
                    return point
            self.busy.add(centre)
            if not busy and (valid or centre != self.order[0]):
                self.parked[centre] = max(promise, enough * 1e-2)
            elif not busy:
                self.tries[centre] = self.tries.get(centre, 0) + 1
        return None

    def descent(self, centre: int) -> Descent:
        if centre not in self.descents:
            u, d = self.history.u, self.d
            size = min(int(NEAR * ((d + 1) * (d + 2) / 2 + 2 * d + 4)), 300)
            rows = self.order[nearest(u[self.order], u[centre], size)]
            if len(rows) == len(self.order):
                outlook = self.whole
            else:
                starts = self.state.get("local") or self.whole.hyperparameters
                outlook = Modeller(self.problem, self.history, starts, len(self.order) % CHOOSE == 0).outlook(rows)
                self.state["local"] = outlook.hyperparameters
            own = outlook.objective.warp.limit(self.costs[centre]) if self.history.feasible[centre] else math.inf
            outlook = replace(outlook, best=own)
            reach = REACH * np.abs(u[rows[: 2 * d + 2]] - u[centre]).max()
            box = Box.around(u[centre], reach)
            self.descents[centre] = Descent(self.problem, outlook, self.viability, box.clip(u[centre]), box)
        return self.descents[centre]

    def proposal(self) -> Proposal:
        state = self.state | {
            "parked": list(self.parked.items())[-50:],
            "tries": list(self.tries.items())[-20:],
            "credit": self.credit,
        }
        return Proposal(self.points, self.origins, state, {"hyperparameters": self.state.get("global")})
