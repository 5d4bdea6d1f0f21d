"""`auto` for outputs that are to be modelled: a blend of Gaussian processes, and points that lower its error most.

Two opinions share each choice. The blend's leading members know the response's structure. Its plain Matern member,
with its variance scaled to the leave-one-out errors nearby, finds the hard places, and distrusts that structure:
its length scales are capped and its scaling has a floor, so no variable and no region is starved.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..acquisition.variance_reduction import Reduction
from ..base.arrays import Floats
from ..sampling.space_filling import distances
from ..surrogates.blend.member import Member
from ..surrogates.blend.model import Blend
from ..surrogates.blended import MOST_ROWS, Blended, fit_blends
from ..surrogates.targets import hyperparameters, relative_errors, targets
from .candidates import MOST_POINTS, Region, first_design
from .protocol import Context, Proposal

_START = 0.3
"""The share of the budget for the first design, which has at most five points a variable, plus two."""
_STEERING = 3
"""How many outputs, those with the largest errors, steer a proposal."""
_LONGEST = 0.7
"""The cap on the length scales, as a share of the cube's diagonal."""
_FLOOR = 0.05


@dataclass(frozen=True)
class AutoModel(Blended):
    def propose(self, context: Context, count: int) -> Proposal:
        count = min(count, MOST_POINTS)
        problem, d = context.problem, context.problem.space.dimension
        if proposal := first_design(context, int(np.clip(_START * context.budget, d + 2, 5 * d + 2)), count):
            return proposal
        models = fit_blends(problem, context.history, targets(problem), context.state.get("models", {}))
        region = Region(context)
        pool = region.pool(300, count)
        errors = {name: relative_errors(model) for name, model in models.items()}
        sizes = {name: float(np.sqrt(np.mean(each**2))) for name, each in errors.items()}
        worst = [name for name in sorted(sizes, key=lambda name: -sizes[name])[:_STEERING] if sizes[name] > 0]
        if len(pool) and worst and all(isinstance(models[name], Blend) for name in worst):
            picked, value = _by_variance(region, [(models[name], sizes[name]) for name in worst], pool, count)
        else:
            picked, value = _by_distance(region, np.max(list(errors.values()), axis=0), pool, count)
        state = {"models": hyperparameters(models), "last": len(picked) >= context.remaining}
        info = {"hyperparameters": {name: _summary(model) for name, model in models.items()}, "criterion": value}
        return Proposal(pool[picked], "accuracy", state, info)


def _summary(model: Any) -> dict[str, Any]:
    if not isinstance(model, Blend):
        return dict(model.hyperparameters)
    return {"weights": {m.name: round(m.weight, 3) for m in model.members}, "lengthscales": model.lengthscales}


def _by_variance(
    region: Region, blends: list[tuple[Blend, float]], pool: Floats, count: int
) -> tuple[list[int], float]:
    """The points that lower the integrated variance most, and the share of it that the first takes away."""
    reference, chances = region.reference(256 if pool.shape[1] < 3 else 512)
    taken = region.context.history.u[-2 * MOST_ROWS :]
    weights, reductions = [], []
    for blend, error in blends:
        for weight, member, t, scaling in _opinions(blend, reference):
            kernel, variance = partial(member.fit.form.correlate, t), partial(member.fit.form.variance, t)
            reductions.append(Reduction(kernel, variance, np.exp(t[-1]), taken, pool, reference, chances * scaling))
            weights.append(error * weight)
    picked: list[int] = []
    first = float(np.average([reduction.gains() for reduction in reductions], axis=0, weights=weights).max())
    for _ in range(min(count, len(pool))):
        gains = np.array([reduction.gains() for reduction in reductions])
        worth = np.array(weights) @ (gains / (gains.max(axis=1, keepdims=True) + 1e-300))
        worth[picked] = -1.0
        picked.append(int(worth.argmax()))
        for reduction in reductions:
            reduction.pick(picked[-1])
    return picked, first


def _opinions(blend: Blend, reference: Floats) -> Iterator[tuple[float, Member, Floats, Floats]]:
    """A weight, a member, the parameters to use, and the factor from its variance to the output's at `reference`."""
    leading = [member for member in blend.members[:2] if member.weight > 0.02]
    for member in leading:
        scaling = member.scale.slope(member.latent(reference)[0]) ** 2
        yield member.weight / sum(each.weight for each in leading), member, member.fit.t, scaling
    guide, d = blend.guide, blend.X.shape[1]
    surprises = ((blend.y - blend.leave_one_out()[0]) / (blend.unit * guide.leave_one_out()[1])) ** 2 + 1e-300
    squares = guide.fit.form.squares(guide.fit.t, reference, blend.X) + 1e-12
    nearness = (squares / squares.min(axis=1, keepdims=True)) ** -(1 + d / 2)
    capped = np.concatenate([np.minimum(guide.fit.t[:d], np.log(_LONGEST * np.sqrt(d))), guide.fit.t[d:]])
    yield 1.0, guide, capped, nearness @ surprises / nearness.sum(axis=1) / surprises.mean() + _FLOOR


def _by_distance(region: Region, errors: Floats, pool: Floats, count: int) -> tuple[list[int], float]:
    """Without a blend: the points farthest from the rows, a distance counting for more beside a large error."""
    history, space = region.context.history, region.context.problem.space
    rows = np.linspace(0, len(errors) - 1, min(len(errors), 5000)).astype(int)
    beside = errors[rows][distances(space, pool, history.u[history.done][rows]).argmin(axis=1)]
    stretch = (beside / (errors.mean() or 1.0) + 0.3) ** 0.25
    nearest, picked = region.nearest(pool, history.u), []
    first = float(np.max(stretch * nearest, initial=0.0))
    for _ in range(min(count, len(pool))):
        picked.append(int(np.argmax(stretch * nearest)))
        nearest = np.minimum(nearest, region.nearest(pool, pool[picked[-1:]]))
    return picked, first
