"""One call of `auto`: the next points, chosen one after the other."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..ascent import Box
from ..criteria.failure import Guarded, fit_viability, guard
from ..criteria.improvement import LogImprovement
from ..criteria.score import Score
from ..criteria.watson_barnes import log_variance
from ..designs.spread import candidates, distances
from ..search import Search
from ..strategy import Context, Proposal
from .basins import other_leaders
from .descent import Descent
from .outlook import Modeller, Outlook
from .ranking import ranked, representative

MOST_ROWS = 500
BOLD = 0.0
BOLD2 = 1.0
LOCAL_FROM = 2.0
NEAR = 1.0
REACH = 1.0
PATIENCE = 2
GLOBALS = 1
TOL = (2.0, 10.0, 1.0)
COARSE = 3e-2
CHOOSE = 3
MARGIN = 0.01
SIDE = 0
TRIES = (1, 3)
PARK = 1e-2
SHAPE = 0.0
APART = 0.1
HOPELESS = -40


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
                if self.history.feasible[last[1]] and self.costs[last[1]] - self.costs[last[0]] < self.enough(last[1]):
                    self.tries[last[0]] = self.tries.get(last[1], 0) + 1
                else:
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
        best = self.costs[self.order[0]]
        return float(abs(np.quantile(first, 0.25) - best) + 0.1 * np.median(abs(first - best)))

    def enough(self, centre: int) -> float:
        used = 1 - self.context.remaining / self.context.budget
        used = max(used, len(self.history) / (60 + 20 * self.d))
        share = 10 ** -min(TOL[0] + TOL[1] * used ** TOL[2], 12)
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
        terms = outlook.feasibility
        if outlook.objective and math.isfinite(outlook.best):
            y = outlook.objective.model.y
            margin = MARGIN * (np.quantile(y, 0.75) - y.min()) if self.state.get("tries") else 0.0
            terms.append((outlook.objective.model, LogImprovement(outlook.best - margin)))
        elif self.history.feasible.any() or len(outlook.outputs[0].model.y) > len(self.whole.outputs[0].model.y):
            terms.append((outlook.outputs[0].model, log_variance))
        search = Search(self.context.gate, self.context.rng, self.history.u[self.order[:5]], self.points)
        found = search.maximise(Guarded(Score(terms), self.viability))
        if found and found[1] < HOPELESS and self.history.feasible.any():
            taken = np.vstack([self.history.u[-2000:], self.points])
            found = search.best(
                lambda u: guard(
                    np.log(distances(self.problem.space, u, taken).min(axis=1) + 1e-300), u, self.viability
                ),
                candidates(self.context.gate, 200, self.context.rng, self.points),
            )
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
            if self.tries.get(centre, 0) >= TRIES[0] * self.d + TRIES[1]:
                self.parked[centre], self.tries[centre] = enough * PARK, self.tries[centre] // 2
            if self.parked.get(centre, math.inf) < enough or centre in self.busy:
                continue
            if centre not in self.descents and len(self.descents) >= 2 + len(self.points) // 8:
                break
            descent = self.descent(centre).believing(np.vstack([self.pending, self.points]))
            busy = len(descent.outlook.objective.model.y) > len(self.descents[centre].outlook.objective.model.y)
            for bold in (BOLD2,) if busy or self.credit < PATIENCE else (BOLD, BOLD2):
                point = self.context.gate.prepare(descent.step(bold, self.context.rng))[0]
                valid = descent.plausible(point) and self.context.gate.opens(np.vstack([self.points, point]))[-1]
                if valid and busy:
                    others = np.vstack([self.pending, self.points])
                    valid = np.linalg.norm(others - point, axis=1).min() > APART * np.linalg.norm(
                        point - descent.centre
                    )
                promise = descent.promise(point, bold) if valid else 0.0
                if promise > enough:
                    self.centre = centre
                    self.tries[centre] = self.tries.get(centre, 0) + (not busy)
                    return point
            self.busy.add(centre)
            if not busy and (valid or centre != self.order[0]):
                self.parked[centre] = max(promise, enough * PARK)
            elif not busy:
                self.tries[centre] = self.tries.get(centre, 0) + 1
        return None

    def descent(self, centre: int) -> Descent:
        if centre not in self.descents:
            u, d, space = self.history.u, self.d, self.problem.space
            enough = lambda d: min(int(NEAR * ((d + 1) * (d + 2) / 2 + 2 * d + 4)), 300)
            w = np.ones(d)
            if SHAPE:
                w = (
                    np.max(
                        [
                            1 / np.clip(f.model.lengthscales / np.median(f.model.lengthscales), 0.3, 3)
                            for f in self.whole.outputs
                        ],
                        axis=0,
                    )
                    ** SHAPE
                )
            rows = self.order[np.argsort(distances(space, u[[centre]] * w, u[self.order] * w)[0], kind="stable")][
                : enough(d)
            ]
            reach = REACH * np.abs((u[rows[: 2 * d + 2]] - u[centre]) * w).max() / w
            alike = rows[(u[rows] == u[centre])[:, ~space.real].all(axis=1)]
            if len(alike) >= enough(space.real.sum()):
                rows = alike[: enough(space.real.sum())]
            if len(rows) == len(self.order):
                outlook = self.whole
            else:
                starts = self.state.get("local") or self.whole.hyperparameters
                outlook = Modeller(self.problem, self.history, starts, len(self.order) % CHOOSE == 0).outlook(rows)
                self.state["local"] = outlook.hyperparameters
            own = outlook.objective.warp.limit(self.costs[centre]) if self.history.feasible[centre] else math.inf
            outlook = replace(outlook, best=own)
            box = Box.around(u[centre], reach * np.where(np.ptp(u[rows], axis=0) > 0, 1, np.where(space.real, 1, 1e-9)))
            self.descents[centre] = Descent(self.problem, outlook, self.viability, box.clip(u[centre]), box)
        return self.descents[centre]

    def proposal(self) -> Proposal:
        state = self.state | {
            "parked": list(self.parked.items())[-50:],
            "tries": list(self.tries.items())[-20:],
            "credit": self.credit,
        }
        return Proposal(self.points, self.origins, state, {"hyperparameters": self.state.get("global")})
