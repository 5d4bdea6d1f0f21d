"""The one way from a study's rows to models of its outputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import UNREADABLE
from ..data.history import History
from ..data.ranking import ranked
from ..data.subset import representative
from ..kriging import Kriging
from ..kriging.focused import Focused
from ..kriging.refit import untuned
from ..spec.outputs import Output
from ..spec.problem import Problem
from .kinds import KINDS, Training
from .posterior import LOGARITHMS, Marginal, Posterior
from .recipe import Recipe
from .transforms import Transform, choose_transform, linear, log_density, log_growth

TRANSFORM_ROWS = 3
"""Rows beyond the number of variables from which a logarithm is tried. Fewer would fit any transform."""
SETTLED_ROWS = 200
"""Past this many rows the choice between the variables and their logarithms stands, which saves a second fit."""


def fit(
    problem: Problem, history: History, recipe: Recipe, start: Mapping[str, Any] | None = None, rows: Ints | None = None
) -> Posterior:
    """The posterior of the done rows, or of some `rows` of them.

    `start` is the `hyperparameters` of an earlier posterior. It only saves time, so one that is unusable is dropped.
    """
    if rows is None and (kept := history.memo.get(recipe)) and kept[0] == (start or {}):
        return Posterior(problem, history, *kept[1:])
    chosen = _rows(problem, history, recipe.most_rows) if rows is None else rows
    try:
        outputs = _marginals(problem, history, recipe, start or {}, chosen)
    except UNREADABLE:
        if not start:
            raise
        outputs = _marginals(problem, history, recipe, {}, chosen)
    if rows is None:
        history.memo[recipe] = start or {}, chosen, outputs
    return Posterior(problem, history, chosen, outputs)


def _rows(problem: Problem, history: History, most: int | None) -> Ints:
    done = np.flatnonzero(history.done)
    return done if most is None or len(done) <= most else representative(ranked(problem, history), most)


def _marginals(
    problem: Problem, history: History, recipe: Recipe, start: Mapping[str, Any], rows: Ints
) -> dict[str, Marginal]:
    if recipe.focus is not None:
        centre, outputs = history.u[recipe.focus], [problem.outputs[j] for j in recipe.outputs]
        raws = (_training(problem, history, recipe, start, rows, j) for j in recipe.outputs)
        return {each.name: _focused(problem, each, raw, centre) for each, raw in zip(outputs, raws, strict=True)}
    by_kind: dict[str, list[tuple[Output, Transform, Training]]] = {}
    for j in recipe.outputs:
        output, kind = problem.outputs[j], recipe.kind
        transform, data = _transformed(output, _training(problem, history, recipe, start, rows, j))
        while not KINDS[kind].suits(data):
            kind = KINDS[kind].otherwise
        by_kind.setdefault(kind, []).append((output, transform, data))
    fitted = {
        output.name: Marginal(output, model, transform)
        for kind, group in by_kind.items()
        for (output, transform, _), model in zip(group, KINDS[kind].fit([data for *_, data in group]), strict=True)
    }
    return {name: fitted[name] for name in (problem.output_names[j] for j in recipe.outputs)}


def _training(
    problem: Problem, history: History, recipe: Recipe, start: Mapping[str, Any], rows: Ints, j: int
) -> Training:
    output = problem.outputs[j]
    kriging = Kriging(recipe.kernel, recipe.trend, output.noisy, problem.space.categorical, recipe.method, recipe.rough)
    return Training(history.u[rows], history.y[rows, j], kriging, start.get(output.name, {}), recipe)


def _focused(problem: Problem, output: Output, raw: Training, centre: Floats) -> Marginal:
    """Kriging around `centre`, on the variables or on their logarithms, whichever predicts the rows better."""
    start, growth = dict(raw.start), log_growth(problem.space)
    earlier = bool(start.pop(LOGARITHMS, False))

    def fitted(logarithms: bool) -> Marginal:
        kriging = Focused(**vars(raw.kriging), centre=centre, growth=growth if logarithms else None)
        transform, data = _transformed(output, replace(raw, kriging=kriging, start=start))
        return Marginal(output, KINDS["kriging"].fit([data])[0], transform, logarithms)

    settled = raw.recipe.refit == "tune" or (bool(start) and len(raw.y) > SETTLED_ROWS)
    if growth is None or settled:
        return fitted(earlier and growth is not None)
    return max(map(fitted, (False, True)), key=lambda each: log_density(each.model, each.transform))


def _transformed(output: Output, data: Training) -> tuple[Transform, Training]:
    """The output's transform, and its data after that."""
    if data.recipe.transform == "none":
        return Transform(), data
    transform = linear(data.y, output.sign)
    if data.recipe.transform == "log" and len(data.y) >= data.u.shape[1] + TRANSFORM_ROWS:
        probe = untuned(data.kriging, data.u, transform.forward(data.y), data.kriging_start)
        transform, data = choose_transform(probe, data.y, output), replace(data, start=probe.hyperparameters)
    return transform, replace(data, y=transform.forward(data.y))
