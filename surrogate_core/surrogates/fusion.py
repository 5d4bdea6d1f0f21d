"""How the model of an output is put together from the rows of several levels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..data.penalties import informing, modellable
from ..kriging.refit import assumed
from ..spec.problem import Problem
from . import sloped
from .fused import LOW, RESIDUAL, Fused
from .kinds import Training
from .posterior import Marginal, Posterior
from .protocol import Surrogate
from .recipe import Recipe
from .relation import TELLING, Relation, relate
from .transforms import Transform, linear, log_density

FEW_FINE, SPARE_ROWS = 6, 3
"""With fewer fine rows, or fewer beyond the number of variables, the prior knows the discrepancy better than a fit."""
BLEND_FROM = 5
"""With fewer fine rows for each variable, a blend would be too sure of the discrepancy. Plain kriging takes it."""
QUICK_ROWS = 150
"""The coarse rows from which a level is judged, which is done afresh for every result."""
CLEARLY = 3.0
"""The log probability by which a model must beat the one that also knows a coarse level."""


@dataclass(frozen=True, eq=False)
class Fusion:
    """For output j of a history that has coarse levels. `fit` models each of those as a history of its own."""

    problem: Problem
    history: History
    j: int
    fit: Callable[[Problem, History, Recipe, Mapping[str, Any]], Posterior]

    def marginal(self, raw: Training, alone: Callable[[Training], Marginal]) -> Marginal:
        """The model on the finest coarse level that does not mislead, unless the rows `alone` do clearly better.

        A search does without a level that misleads. Other models take it, since it often explains a part.
        """
        output, recipe, (n, d) = self.problem.outputs[self.j], raw.recipe, raw.u.shape
        relations = {level: self.relation(level) for level in reversed(range(len(self.history.lower)))}
        misleads = {level: found.misleads for level, found in relations.items() if found}
        if not misleads or (all(misleads.values()) and recipe.kind == "kriging"):
            return alone(raw)
        level, kind = min(misleads, key=misleads.__getitem__), recipe.kind if n >= BLEND_FROM * d else "kriging"
        low = self._coarse(level, recipe, raw.start.get(LOW, {}))
        relation, coarse, scale = self._related(low, raw.u, raw.y), low.predict(raw.u), Transform()
        if recipe.transform != "none":
            guesses = raw.y[0] + relation.ratio * (low.transform.backward(low.model.y) - coarse[0])
            scale = linear(np.append(raw.y, guesses), output.sign)
        y, ratio = scale.forward(raw.y), relation.ratio / scale.unit
        plain = replace(recipe, kind=kind, transform="none", focus=None)
        rest = replace(raw, y=y - ratio * coarse, recipe=plain, start=raw.start.get(RESIDUAL, {}))
        if raw.slopes is not None:
            rest = replace(rest, slopes=raw.slopes / scale.unit - ratio * sloped.slopes_of(low.predict, raw.u))
        few = n < max(d + SPARE_ROWS, FEW_FINE)
        if few and rest.slopes is not None:
            residual = sloped.for_search(rest, None)
        elif few or not np.ptp(rest.y):
            residual = assumed(raw.kriging, raw.u, rest.y, relation.length, relation.std / abs(scale.unit))
        else:
            residual = alone(rest).model
        fused = Marginal(output, cast(Surrogate, Fused(low.model, low.transform, level, ratio, residual, y)), scale)
        if few:
            return fused
        rival = alone(replace(raw, recipe=replace(recipe, kind=kind), start={} if LOW in raw.start else raw.start))
        return rival if log_density(rival.model, rival.transform) > log_density(fused.model, scale) + CLEARLY else fused

    def relation(self, level: int) -> Relation | None:
        """That to a coarse level by a quick model of it, or None while either has too few values."""
        problem, history, j = self.problem, self.history, self.j
        if (key := (Relation, level, j)) not in history.memo:
            lower, fine = modellable(problem, history.lower[level]), informing(problem, history, j)
            borrows = any(each.done.sum() >= TELLING for each in lower.lower)
            history.memo[key] = None
            if fine.any() and (~np.isnan(lower.y[lower.done, j])).sum() >= (1 if borrows else TELLING):
                low = self._coarse(level, Recipe((j,), transform="log", rough=True, most_rows=QUICK_ROWS), {})
                history.memo[key] = self._related(low, history.u[fine], history.y[fine, j])
        found: Relation | None = history.memo[key]
        return found

    def _coarse(self, level: int, recipe: Recipe, start: Mapping[str, Any]) -> Marginal:
        """The model of a coarse level. For a search, its pending points count as if they had come out as predicted."""
        problem, focus = self.problem, recipe.focus
        lower, name = modellable(problem, self.history.lower[level]), problem.output_names[self.j]
        if focus is not None:
            focus = int(np.where(lower.done, abs(lower.u - self.history.u[focus]).sum(axis=1), np.inf).argmin())
        own = replace(recipe, outputs=(self.j,), focus=focus, composing=False)
        searching = recipe.kind == "kriging" and recipe.most_rows is not None
        return self.fit(problem, lower, own, {name: start}).condition(lower.u[lower.pending & searching]).outputs[name]

    def _related(self, low: Marginal, u: Floats, y: Floats) -> Relation:
        (z, doubt), to = low.model.predict(u, True), low.transform
        spread = _spread(low.model, to) or float(y.std()) or float(abs(y).max()) or 1.0
        return relate(self.problem.space, u, y, to.backward(z), to.slope(z) * doubt, spread)


def _spread(model: Surrogate, transform: Transform) -> float:
    """That of the rows. A level with a few good designs has that of the level below it."""
    below = abs(model.ratio * transform.unit) * _spread(model.low, model.transform) if isinstance(model, Fused) else 0.0
    return max(float(transform.backward(model.y).std()), below)
