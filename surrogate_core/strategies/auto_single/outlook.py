"""What the rows tell the search: their models, their order of merit, and the trust region around one of them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Floats, Ints, Mask
from ...data.history import History
from ...data.ranking import ranked
from ...data.subset import representative
from ...optimisers.local import Box
from ...spec.problem import Problem
from ...surrogates.fit import fit
from ...surrogates.posterior import Posterior
from ...surrogates.recipe import Recipe
from .dead_choices import DeadChoices
from .descent import Descent, sloped_rows, surroundings
from .state import SearchState
from .trust_region import LOCAL_FROM, LONGEST, TrustRegion, neighbourhood

MOST_ROWS = 500
"""Rows that the models of the whole space take. With more, a proposal would take seconds."""
WATCHED_ROWS = 100
"""Up to this many rows, every proposal looks for roughness. Later only those that need the models of all rows do."""
SHORTEST = 0.05
"""The least reach of a trust region on a noisy output. In a smaller one, the noise would hide the slope."""


class Outlook:
    """Models are fitted when they are first needed, from the warm starts in `state`, and leave new ones there."""

    def __init__(self, problem: Problem, history: History, state: SearchState) -> None:
        self.problem, self.history, self.state = problem, history, state
        self.dead = DeadChoices.of(problem, history)
        self._observed = self._live(history)

    @cached_property
    def whole(self) -> Posterior:
        """The models of the whole space."""
        state, done = self.state, len(self._observed)
        choose = done >= state.chosen + min(done // 6, 3 + done // 20)
        posterior = self._fit(state.wide, choose, representative(self._observed, MOST_ROWS), int(self._observed[0]))
        state.wide, state.chosen = posterior.hyperparameters, done if choose else state.chosen
        state.rough = any(each.noisy for each in posterior.outputs.values())
        return posterior

    @cached_property
    def seen(self) -> History:
        """The history, with the models' values in place of noisy or rough ones."""
        if self.sloped.any():
            return self.history
        watched = self.state.rough or not self.state.wide or len(self._observed) <= WATCHED_ROWS
        return self.whole.smoothed if watched else self.history

    @cached_property
    def sloped(self) -> Mask:
        return sloped_rows(self.problem, self.history)

    @cached_property
    def order(self) -> Ints:
        """The done rows, best first."""
        return self._observed if self.seen is self.history else self._live(self.seen)

    @cached_property
    def costs(self) -> Floats:
        return self.problem.costs(self.seen.y)[:, 0]

    @cached_property
    def spread(self) -> float:
        """How far the best value lies below the better of the early ones."""
        early = self.costs[np.sort(self.order)[: 4 * self.problem.space.dimension + 4]] - self.costs[self.order[0]]
        return float(abs(np.quantile(early, 0.25)) + 0.1 * np.median(abs(early)))

    def region(self, row: int) -> TrustRegion:
        """Models of the nearest rows, unless there is noise, which only many rows can average out."""
        if self.sloped[row]:
            iterate, rows, reach = surroundings(self.problem, self.history, self.order, self.sloped, row)
            posterior = self._fit(self.state.local, True, rows, iterate, local=True)
            self.state.local, centre = posterior.hyperparameters, self.problem.space.snap(self.history.u[iterate])
            return Descent(posterior, centre, Box.around(centre, reach), self._around(row, posterior, reach).own)
        rows, reach = neighbourhood(self.problem.space, self.history.u, self.order, row)
        reach = LONGEST if len(rows) < LOCAL_FROM else reach
        if self.seen is not self.history:
            return self._around(row, self.whole, max(reach, SHORTEST))
        if len(rows) == len(self.order):
            return self._around(row, self.whole, reach)
        posterior = self._fit(self.state.local or self.whole.hyperparameters, len(self.order) % 3 == 0, rows, row)
        self.state.local = posterior.hyperparameters
        return self._around(row, posterior, reach)

    def wide_region(self, row: int) -> TrustRegion:
        """The largest trust region, on the models of all rows."""
        return self._around(row, self.whole, LONGEST)

    def _around(self, row: int, posterior: Posterior, reach: float) -> TrustRegion:
        centre, value = (
            self.problem.space.snap(self.history.u[row]),
            posterior.smoothed.y[row, self.problem.objectives[0]],
        )
        own = float(posterior.objectives[0].transform.forward(value)) if self.seen.feasible[row] else math.inf
        return TrustRegion(posterior, centre, Box.around(centre, reach), own)

    def _live(self, history: History) -> Ints:
        order = ranked(self.problem, history)
        return order[~self.dead.hold(history.u[order])]

    def _fit(self, start: Mapping[str, Any], choose: bool, rows: Ints, focus: int, local: bool = False) -> Posterior:
        settings = {"transform": "log", "calibrated": False, "rough": True, "refit": "choose" if choose else "tune"}
        recipe = Recipe.for_search(
            self.problem, MOST_ROWS, focus=focus, composing=True, gradients=True, local=local, **settings
        )
        return fit(self.problem, self.history, recipe, start, rows)
