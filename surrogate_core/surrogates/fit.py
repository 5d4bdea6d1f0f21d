"""The one way from a study's rows to models of its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import UNREADABLE
from ..data.history import History
from ..data.penalties import informing
from ..data.ranking import ranked
from ..data.slopes import trusted_slopes
from ..data.subset import representative
from ..kriging import Kriging
from ..kriging.focused import Focused
from ..kriging.refit import untuned
from ..spec.outputs import Output
from ..spec.problem import Problem
from . import sloped
from .fusion import Fusion
from .kinds import KINDS, Training
from .linearised import Linearised
from .posterior import LOGARITHMS, Marginal, Posterior
from .protocol import Surrogate
from .recipe import Recipe
from .relation import Relation
from .transforms import Transform, choose_transform, linear, log_density, log_growth

TRANSFORM_ROWS = 3
"""Rows beyond the number of variables from which a logarithm is tried. Fewer would fit any transform."""
SETTLED_ROWS = 200
"""Past this many rows the choice between the variables and their logarithms stands, which saves a second fit."""
DIRECT = 0.5
"""A search models a formula like any output if that leaves under this share of the error that its parts' models do."""
LEAST_ROOM = 8
"""Fewer partial rows than this add nothing to a model that is all but full."""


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
    """Those with a model of their own come first."""
    composed = [j for j in recipe.outputs if recipe.composing and problem.output_names[j] in problem.composed]
    own = [j for j in recipe.outputs if j not in composed]
    modelled = (*own, *problem.sources(composed), *(j for j in composed if _may_cancel(problem, j)))
    taken = {j: _with_partial(problem, history, recipe, rows, j) for j in modelled}
    raws = {j: _training(problem, history, recipe, start, each, j) for j, each in taken.items()}
    fitted = _fitted(problem, history, recipe, raws) if not history.lower else _over_levels(problem, history, raws)
    fitted = {name: replace(each, borrowed=max(len(each.model.y) - len(rows), 0)) for name, each in fitted.items()}
    marginals = {name: fitted[name] for name in (problem.output_names[j] for j in own)}
    return marginals | {problem.output_names[j]: _composed(problem, history, rows, j, fitted) for j in composed}


def _with_partial(problem: Problem, history: History, recipe: Recipe, rows: Ints, j: int) -> Ints:
    """Those of `rows` that have output j. Models of all rows first take as many partial ones as they have room for."""
    own: Ints = rows[~np.isnan(history.y[rows, j])]
    if not (recipe.borrowing and history.partial.any()) or len(rows) < history.done.sum():
        return own
    partial = np.flatnonzero(history.partial & informing(problem, history, j))
    order = partial[np.argsort(problem.outputs[j].sign * history.y[partial, j], kind="stable")]
    room = (recipe.most_rows or len(history)) - len(own)
    return np.append(representative(order, room), own) if room >= LEAST_ROOM else own


def _composed(problem: Problem, history: History, rows: Ints, j: int, fitted: Mapping[str, Marginal]) -> Marginal:
    output, y = problem.outputs[j], history.y[rows, j]
    parts, transform = {name: fitted[name] for name in problem.composed[output.name].parts}, linear(y, output.sign)
    models = {name: (part.differentiable, part.transform) for name, part in parts.items()}
    model = Linearised(problem, output, transform, models, history.u[rows], transform.forward(y))
    composed = Marginal(output, cast(Surrogate, model), transform, parts=parts)
    if (direct := fitted.get(output.name)) is None:
        return composed
    known = problem.space.amounts(history.u[rows], (formula := problem.composed[output.name]).variables)
    through_parts = formula(known | {name: part.left_out for name, part in parts.items()})
    misses = [np.median(np.nan_to_num(abs(each - y), nan=np.inf)) for each in (direct.left_out, through_parts)]
    if misses[0] < DIRECT * misses[1]:
        return replace(direct, spare=parts)
    return replace(composed, spare={output.name: direct})


def _may_cancel(problem: Problem, j: int) -> bool:
    """Parts can share what is hard to model, as two pressures do, and a formula of them can be free of it."""
    parts = problem.sources([j])
    return len(parts) > 1 and not any(problem.outputs[i].noisy for i in parts)


def _fitted(problem: Problem, history: History, recipe: Recipe, raws: Mapping[int, Training]) -> dict[str, Marginal]:
    if recipe.focus is not None:
        centre = history.u[recipe.focus]
        return {problem.output_names[j]: _focused(problem, problem.outputs[j], raw, centre) for j, raw in raws.items()}
    by_kind: dict[str, list[tuple[Output, Transform, Training]]] = {}
    for j, raw in raws.items():
        output, kind = problem.outputs[j], recipe.kind
        transform, data = _transformed(output, raw)
        while not KINDS[kind].suits(data):
            kind = KINDS[kind].otherwise
        by_kind.setdefault(kind, []).append((output, transform, data))
    return {
        output.name: Marginal(output, model, transform)
        for kind, group in by_kind.items()
        for (output, transform, _), model in zip(group, _models(kind, [data for *_, data in group]), strict=True)
    }


def _models(kind: str, group: Sequence[Training], centre: Floats | None = None) -> Sequence[Surrogate]:
    """A search takes gradients on trust, which saves a fit. Other models take them if they predict better so."""
    plain = [data for data in group if data.slopes is None]
    fitted = iter(KINDS[kind].fit(plain) if plain else ())

    def with_slopes(data: Training) -> Surrogate:
        if kind == "kriging" and data.recipe.most_rows is not None:
            return sloped.for_search(data, centre)
        afresh = replace(data, start={}) if "enhanced" in data.start else data
        return sloped.contested(lambda: KINDS[kind].fit([afresh])[0], data)

    return [next(fitted) if data.slopes is None else with_slopes(data) for data in group]


def _over_levels(problem: Problem, history: History, raws: Mapping[int, Training]) -> dict[str, Marginal]:
    def alone(j: int, data: Training) -> Marginal:
        return _fitted(problem, history, data.recipe, {j: data})[problem.output_names[j]]

    fusions = {j: Fusion(problem, history, j, fit) for j in raws}
    return {problem.output_names[j]: fusions[j].marginal(raw, partial(alone, j)) for j, raw in raws.items()}


def relation_to(problem: Problem, history: History, level: int, j: int) -> Relation | None:
    """How output j relates to a coarse level, or None while either has too few values."""
    return Fusion(problem, history, j, fit).relation(level)


def _training(
    problem: Problem, history: History, recipe: Recipe, start: Mapping[str, Any], rows: Ints, j: int
) -> Training:
    output = problem.outputs[j]
    kriging = Kriging(recipe.kernel, recipe.trend, output.noisy, problem.space.categorical, recipe.method, recipe.rough)
    warm = start.get(output.name, {})
    room = len(rows) ** 2 * problem.space.dimension <= sloped.MOST_GAPS
    known = trusted_slopes(problem, history, j) if recipe.gradients and room else None
    slopes = None if known is None or np.isnan(known[rows]).all() else known[rows]
    return Training(history.u[rows], history.y[rows, j], kriging, warm, recipe, j in recipe.scattering, slopes)


def _focused(problem: Problem, output: Output, raw: Training, centre: Floats) -> Marginal:
    """Kriging around `centre`, on the variables or on their logarithms, whichever predicts the rows better."""
    start, growth = dict(raw.start), log_growth(problem.space)
    earlier = bool(start.pop(LOGARITHMS, False))

    def fitted(logarithms: bool) -> Marginal:
        kriging = Focused(**vars(raw.kriging), centre=centre, growth=growth if logarithms else None)
        transform, data = _transformed(output, replace(raw, kriging=kriging, start=start))
        return Marginal(output, _models("kriging", [data], centre)[0], transform, logarithms)

    settled = raw.recipe.refit == "tune" or (bool(start) and len(raw.y) > SETTLED_ROWS)
    if growth is None or settled:
        return fitted(earlier and growth is not None)
    return max(map(fitted, (False, True)), key=lambda each: log_density(each.model, each.transform))


def _transformed(output: Output, data: Training) -> tuple[Transform, Training]:
    """The output's transform, and its data after that."""
    if data.recipe.transform == "none":
        return Transform(), data
    transform = linear(data.y, output.sign)
    if data.recipe.transform == "log" and data.slopes is None and len(data.y) >= data.u.shape[1] + TRANSFORM_ROWS:
        probe = untuned(data.kriging, data.u, transform.forward(data.y), data.kriging_start)
        transform, data = choose_transform(probe, data.y, output), replace(data, start=probe.hyperparameters)
    z = transform.forward(data.y)
    slopes = None if data.slopes is None else data.slopes / (np.sign(transform.unit) * transform.slope(z))[:, None]
    return transform, replace(data, y=z, slopes=slopes)
