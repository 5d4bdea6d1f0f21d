"""`auto` for one objective."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..ascent import Box
from ..criteria.failure import fit_viability
from ..criteria.improvement import LogImprovement
from ..criteria.score import Score
from ..designs.spread import spread, start
from ..optimising.descent import Descent
from ..optimising.outlook import Modeller, Outlook
from ..optimising.ranking import nearest, ranked, representative
from ..search import Search
from ..strategy import Context, Proposal

MOST_ROWS = 500
START = 2
BOLD = 0.0
BOLD2 = 1.0
LOCAL_FROM = 2.0
NEAR = 1.0
REACH = 1.0
PATIENCE = 2
GLOBALS = 1
FINE = 1e-11
COARSE = 1e-2
CHOOSE = 3
ESC = 1


@dataclass(frozen=True)
class AutoSingle:
    def propose(self, context: Context, count: int) -> Proposal:
        history, d = context.history, context.problem.space.dimension
        size = min(max(d + START, 5), max(context.budget // 2, 2))
        if history.done.sum() < 2 or len(history) < size or history.done.sum() < size / 2:
            return Proposal(start(context, max(size, count if not len(history) else 0), count), "start", context.state)
        if len(history) < size + 0:
            pass
        plan = _Plan(context)
        for _ in range(count):
            plan.add()
        return plan.proposal()


class _Plan:
    def __init__(self, context: Context) -> None:
        self.context, self.problem, self.history = context, context.problem, context.history
        self.state: dict[str, Any] = dict(context.state)
        self.order = ranked(self.problem, self.history)
        self.points = np.empty((0, self.problem.space.dimension))
        self.origins: list[str] = []
        self.values: list[float] = []
        self.viability = fit_viability(self.problem, self.history)
        self.pending = self.history.u[self.history.pending]
        self.finished = list(self.state.get("finished", []))
        self.credit = self.state.get("credit", PATIENCE)
        self.descents: dict[int, Descent] = {}
        self.outlook = self.whole.believing(self.pending)
        # judge the last step
        last = self.state.get("last")
        if last and self.history.done[last[0]]:
            rank = np.empty(len(self.history), int)
            rank[self.order] = np.arange(len(self.order))
            if rank[last[0]] < rank[last[1]] or rank[last[0]] == 0:
                self.credit = max(self.credit, PATIENCE) if last[2] != "local" else self.credit + 0
                if last[2] == "local":
                    self.credit = min(self.credit + GAIN, PATIENCE)

    @cached_property
    def whole(self) -> Outlook:
        n = len(self.order)
        choose = n % CHOOSE == 0 or n < 12 or not self.state.get("global")
        outlook = Modeller(self.problem, self.history, self.state.get("global", {}), choose).outlook(
            representative(self.order, MOST_ROWS)
        )
        self.state["global"] = outlook.hyperparameters
        return outlook

    def add(self) -> None:
        d = self.problem.space.dimension
        point = None
        if self.credit > 0 and len(self.order) >= LOCAL_FROM * d + 2 and self.problem.space.real.any():
            point, origin = self.local(), "local"
        if point is None:
            point, origin = self.wide(), "global"
            self.centre = int(self.order[0])
        self.credit -= 1
        if self.credit <= -GLOBALS:
            self.credit = PATIENCE
        if point is None:
            return
        self.state["last"] = [len(self.history) + len(self.points), self.centre, origin]
        self.points = np.vstack([self.points, point])
        self.origins.append(origin)

    def wide(self) -> Floats | None:
        outlook = self.outlook.believing(self.points)
        terms = outlook.feasibility + ([self.viability.term] if self.viability else [])
        if outlook.objective and math.isfinite(outlook.best):
            y = outlook.objective.model.y
            terms.append((outlook.objective.model, LogImprovement(outlook.best - MARGIN * (np.median(y) - y.min()))))
        found = Search(self.context.gate, self.context.rng, self.history.u[self.order[:5]], self.points).maximise(
            Score(terms)
        )
        return found and found[0]

    def leaders(self):
        u, order = self.history.u, self.order
        yield int(order[0])
        if not ESC:
            return
        order = order[:100]
        model = self.whole.objective.model
        from scipy.spatial.distance import cdist

        D = cdist(u[order], u[order])
        D[np.triu_indices(len(order))] = np.inf
        t = np.array([0.15, 0.35, 0.5, 0.7])[:, None]
        for i in range(1, len(order)):
            j = D[i].argmin()
            if D[i, j] < 0.1:
                continue
            a, b = u[order[i]], u[order[j]]
            line = np.vstack([a, a + t * (b - a)])
            m = model.predict(line)
            if (
                (m[1:] > m[0]).any()
                or D[i, j] > FARAWAY * len(a) ** 0.5
                or (self.history.feasible[order[i]] and (Score(self.whole.feasibility).values(line[1:]) < -3).any())
            ):
                yield int(order[i])

    def local(self) -> Floats | None:
        tries = 0
        for centre in self.leaders():
            if centre in self.finished:
                continue
            tries += 1
            if tries > 2:
                break
            descent = self.descent(centre).believing(np.vstack([self.pending, self.points]))
            busy = len(descent.outlook.objective.model.y) > len(self.descents[centre].outlook.objective.model.y)
            bold = BOLD2 if busy or self.credit < PATIENCE else BOLD
            point = descent.step(bold, self.context.rng)
            costs = self.problem.costs(self.history.y[self.order])[:, 0]
            own = self.problem.costs(self.history.y[[centre]])[0, 0]
            enough = max(FINE * (np.median(costs) - costs.min()), 1e-14 * abs(own), COARSE * (own - costs[0]))
            promise = descent.promise(point, bold)
            if promise < enough and bold < BOLD2:
                bold = BOLD2
                point = descent.step(bold, self.context.rng)
                promise = descent.promise(point, bold)
            if promise < enough:
                if not busy:
                    self.finished.append(centre)
                continue
            point = self.context.gate.prepare(point)
            if self.context.gate.opens(np.vstack([self.points, point]))[-1]:
                self.centre = centre
                return point[0]
        return None

    def descent(self, centre: int) -> Descent:
        if centre not in self.descents:
            u, d = self.history.u, self.problem.space.dimension
            size = int(NEAR * ((d + 1) * (d + 2) / 2 + 2 * d + 4))
            rows = self.order[nearest(u[self.order], u[centre], size)]
            if len(rows) == len(self.order):
                outlook = self.whole
            else:
                starts = self.state.get("local") or self.state["global"]
                outlook = Modeller(self.problem, self.history, starts, len(self.order) % CHOOSE == 0).outlook(rows)
                self.state["local"] = outlook.hyperparameters
            if self.history.feasible[centre]:
                own = self.problem.costs(self.history.y[[centre]])[0]
                outlook = Outlook(outlook.objective, outlook.constraints, float(outlook.objective.warp(own)[0]))
            reach = REACH * np.abs(u[rows[: 2 * d + 2]] - u[centre]).max()
            self.descents[centre] = Descent(
                self.problem, outlook, self.viability, u[centre], Box.around(u[centre], reach)
            )
        return self.descents[centre]

    def proposal(self) -> Proposal:
        state = self.state | {"finished": self.finished[-50:], "credit": self.credit}
        return Proposal(self.points, self.origins, state, {"hyperparameters": self.state["global"]})


GAIN = 1
MARGIN = 0.0
FARAWAY = 0.3
