"""The one way from a study's rows to models of its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import UNREADABLE
from ..data.history import History
from ..data.penalties import informing, modellable
from ..data.ranking import ranked
from ..data.slopes import trusted_slopes
from ..data.subset import representative
from ..kriging import Kriging
from ..kriging.focused import Focused
from ..kriging.refit import assumed, untuned
from ..spec.outputs import Output
from ..spec.problem import Problem
from . import sloped
from .fused import LOW, RESIDUAL, Fused
from .kinds import KINDS, Training
from .linearised import Linearised
from .posterior import LOGARITHMS, Marginal, Posterior
from .protocol import Surrogate
from .recipe import Recipe
from .relation import TELLING, Relation, relate
from .transforms import Transform, choose_transform, linear, log_density, log_growth

TRANSFORM_ROWS = 3
"""Rows beyond the number of variables from which a logarithm is tried. Fewer would fit any transform."""
SETTLED_ROWS = 200
"""Past this many rows the choice between the variables and their logarithms stands, which saves a second fit."""
DIRECT = 0.5
"""A search models a formula like any output if that leaves under this share of the error that its parts' models do."""
FEW_FINE = 6
"""With fewer fine rows, the prior knows more of the discrepancy from a coarse level than a fit does."""
BLEND_FROM = 5
"""With fewer fine rows for each variable, a blend would be too sure of the discrepancy. Plain kriging takes it."""
CLEARLY = 3.0
"""The log probability by which a model must beat the one that also knows a coarse level."""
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
    return {problem.output_names[j]: _fused(problem, history, j, raw) for j, raw in raws.items()}


def _fused(problem: Problem, history: History, j: int, raw: Training) -> Marginal:
    """The model on the finest coarse level that does not mislead, unless the rows alone do clearly better."""
    output, recipe, (n, d) = problem.outputs[j], raw.recipe, raw.u.shape

    def alone(data: Training) -> Marginal:
        return _fitted(problem, history, data.recipe, {j: data})[output.name]

    relations = ((level, relation_to(problem, history, level, j)) for level in reversed(range(len(history.lower))))
    known = sorted(((found.misleads, level) for level, found in relations if found), key=lambda each: each[0])
    if not known or (known[0][0] and recipe.kind == "kriging"):
        return alone(raw)
    level = known[0][1]
    low = _coarse(problem, history, level, j, recipe, raw.start.get(LOW, {}))
    relation, coarse = _related(problem, low, raw.u, raw.y), low.predict(raw.u)
    scale = (
        Transform()
        if recipe.transform == "none"
        else linear(
            np.append(raw.y, raw.y[0] + relation.ratio * (low.transform.backward(low.model.y) - coarse[0])), output.sign
        )
    )
    y, ratio = scale.forward(raw.y), relation.ratio / scale.unit
    plain = replace(recipe, transform="none", focus=None)
    rest = replace(raw, y=y - ratio * coarse, recipe=plain, start=raw.start.get(RESIDUAL, {}))
    if raw.slopes is not None:
        rates = np.sign(low.transform.unit) * low.transform.slope(low.model.predict(raw.u))[:, None]
        rest = replace(rest, slopes=raw.slopes / scale.unit - ratio * rates * sloped.slopes_of(low.model, raw.u))
    few = n < max(d + TRANSFORM_ROWS, FEW_FINE)
    if few and rest.slopes is not None:
        residual = sloped.for_search(rest, None)
    elif few or not np.ptp(rest.y):
        residual = assumed(raw.kriging, raw.u, rest.y, relation.length, relation.std / abs(scale.unit))
    else:
        residual = alone(rest if n >= BLEND_FROM * d else replace(rest, recipe=replace(plain, kind="kriging"))).model
    fused = Marginal(output, cast(Surrogate, Fused(low.model, low.transform, level, ratio, residual, y)), scale)
    if few:
        return fused
    rival = replace(raw, start={} if LOW in raw.start else raw.start)
    rival = alone(rival if n >= BLEND_FROM * d else replace(rival, recipe=replace(recipe, kind="kriging")))
    return rival if log_density(rival.model, rival.transform) > log_density(fused.model, scale) + CLEARLY else fused


def relation_to(problem: Problem, history: History, level: int, j: int) -> Relation | None:
    """How output j relates to a coarse level by a quick model of that, or None while either has too few values."""
    lower, fine = modellable(problem, history.lower[level]), informing(problem, history, j)
    if (key := (relation_to, level, j)) not in history.memo:
        borrows = any(each.done.sum() >= TELLING for each in lower.lower)
        history.memo[key] = None
        if fine.any() and (~np.isnan(lower.y[lower.done, j])).sum() >= (1 if borrows else TELLING):
            low = _coarse(problem, history, level, j, Recipe((j,), transform="log", rough=True, most_rows=300), {})
            history.memo[key] = _related(problem, low, history.u[fine], history.y[fine, j])
    found: Relation | None = history.memo[key]
    return found


def _coarse(
    problem: Problem, history: History, level: int, j: int, recipe: Recipe, start: Mapping[str, Any]
) -> Marginal:
    """The model of a coarse level. For a search, its pending points count as if they had come out as predicted."""
    lower, name, focus = modellable(problem, history.lower[level]), problem.output_names[j], recipe.focus
    if focus is not None:
        focus = int(np.where(lower.done, abs(lower.u - history.u[focus]).sum(axis=1), np.inf).argmin())
    posterior = fit(problem, lower, replace(recipe, outputs=(j,), focus=focus, composing=False), {name: start})
    searching = recipe.kind == "kriging" and recipe.most_rows is not None
    return posterior.condition(lower.u[lower.pending & searching]).outputs[name]


def _related(problem: Problem, low: Marginal, u: Floats, y: Floats) -> Relation:
    (z, doubt), to = low.model.predict(u, True), low.transform
    spread = _spread(low.model, to) or float(y.std()) or float(abs(y).max()) or 1.0
    return relate(problem.space, u, y, to.backward(z), to.slope(z) * doubt, spread)


def _spread(model: Surrogate, transform: Transform) -> float:
    """That of the rows. A level with a few good designs has that of the level below it."""
    below = abs(model.ratio * transform.unit) * _spread(model.low, model.transform) if isinstance(model, Fused) else 0.0
    return max(float(transform.backward(model.y).std()), below)


def _training(
    problem: Problem, history: History, recipe: Recipe, start: Mapping[str, Any], rows: Ints, j: int
) -> Training:
    output = problem.outputs[j]
    kriging = Kriging(recipe.kernel, recipe.trend, output.noisy, problem.space.categorical, recipe.method, recipe.rough)
    warm = start.get(output.name, {})
    known = trusted_slopes(problem, history, j) if recipe.gradients else None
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
