"""No objective: models that are accurate all over the space.

Two opinions share each choice of a point. The blend's leading members know the response's structure. Its plain Matern
member, with its variance scaled to the leave-one-out errors nearby, finds the hard places, and distrusts that
structure: its length scales are capped and its scaling has a floor, so no variable and no region is starved.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from ..acquisition.variance_reduction import Kernel, VarianceReduction
from ..analysis.accuracy import relative_errors
from ..base.arrays import Floats
from ..kriging import Kriging
from ..kriging.refit import untuned
from ..sampling.greedy import PoolCriterion
from ..sampling.space_filling import Spacing, distances
from ..surrogates.blend.member import Member
from ..surrogates.blend.model import Blend
from ..surrogates.blind_spots import covering
from ..surrogates.curves.model import CurveModel
from ..surrogates.fused import Fused
from ..surrogates.kinds import BLEND_ROWS
from ..surrogates.posterior import Posterior
from ..surrogates.protocol import Surrogate
from .protocol import Goal

STEERING = 3
"""How many outputs, those with the largest errors, steer a proposal. Each one costs three factorisations."""
LEADING = 2
"""How many of the blend's members have an opinion. The others seldom have weight."""
LONGEST = 0.7
"""The cap on the plain member's length scales, as a share of the cube's diagonal, so that no variable is ignored."""
FLOOR = 0.05
"""The least scaling of its variance, so that a region that looks easy is still visited."""

Opinion = tuple[float, Kernel, Callable[[Floats], Floats], float, Floats]
"""A weight, a kernel with its diagonal and nugget, and the factor from its variance to the output's at each point."""


class Accuracy(Goal):
    default_strategy = "auto_model.AutoModel"

    def acquisition(
        self, posterior: Posterior, pool: Floats, rng: np.random.Generator, curves: Sequence[CurveModel] = ()
    ) -> PoolCriterion:
        """The fall of the integrated variance or, without a blend, the distance from the rows."""
        models: list[Surrogate | CurveModel] = [*posterior.models.values(), *curves]
        errors = [model.misses if isinstance(model, CurveModel) else relative_errors(model) for model in models]
        sizes = [float(np.sqrt(np.mean(each**2))) for each in errors]
        worst = [i for i in np.argsort(np.negative(sizes), kind="stable")[:STEERING] if sizes[i] > 0]
        own = [model.residual if isinstance(model, Fused) else model for model in models]
        steering = [(model, sizes[i]) for i in worst if isinstance(model := own[i], Blend | CurveModel)]
        if len(pool) and worst and len(steering) == len(worst):
            return _Opinions(posterior, steering, pool, rng)
        known = errors[: len(posterior.models)] or [np.zeros(posterior.history.done.sum())]
        return _by_distance(posterior, np.max(known, axis=0), pool)


class _Opinions:
    """A weighted mean of each opinion's variance reduction, relative to the greatest that it sees."""

    def __init__(
        self,
        posterior: Posterior,
        models: Sequence[tuple[Blend | CurveModel, float]],
        pool: Floats,
        rng: np.random.Generator,
    ) -> None:
        reference, chances = _reference(posterior, 256 if pool.shape[1] < 3 else 512, rng)
        taken, categorical = posterior.history.u[-2 * BLEND_ROWS :], posterior.problem.space.categorical
        self._weights: list[float] = []
        self._reductions: list[VarianceReduction] = []
        for model, error in models:
            opinions = (
                _of_blend(model, reference) if isinstance(model, Blend) else _of_curve(model, reference, categorical)
            )
            for weight, kernel, variance, nugget, scaling in opinions:
                self._weights.append(error * weight)
                self._reductions.append(
                    VarianceReduction(kernel, variance, nugget, taken, pool, reference, chances * scaling)
                )

    def values(self) -> Floats:
        """They are scaled so that the greatest is the share of the variance that a point can take away."""
        gains = np.array([reduction.values() for reduction in self._reductions])
        worth = np.array(self._weights) @ (gains / (gains.max(axis=1, keepdims=True) + 1e-300))
        share = np.average(gains, axis=0, weights=self._weights).max()
        return np.asarray(worth / (worth.max() + 1e-300) * max(share, 1e-100))

    def pick(self, i: int) -> None:
        for reduction in self._reductions:
            reduction.pick(i)


def _reference(posterior: Posterior, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points all over the rules' region, and the chance that each works."""
    u, failure = covering(posterior.problem, size, rng), posterior.failure
    return u, np.ones(len(u)) if failure is None else np.exp(failure.log_probability(u))


def _of_blend(blend: Blend, reference: Floats) -> Iterator[Opinion]:
    leading = [member for member in blend.members[:LEADING] if member.weight > 0.02]
    for member in leading:
        scaling = member.transform.slope(member.latent(reference)[0]) ** 2
        yield _of_member(member.weight / sum(each.weight for each in leading), member, member.fit.t, scaling)
    guide, d = blend.guide, blend.X.shape[1]
    surprises = ((blend.y - blend.leave_one_out()[0]) / (blend.unit * guide.leave_one_out()[1])) ** 2
    squares = guide.fit.kernel.squares(guide.fit.t, reference, blend.X)
    capped = np.concatenate([np.minimum(guide.fit.t[:d], np.log(LONGEST * np.sqrt(d))), guide.fit.t[d:]])
    yield _of_member(1.0, guide, capped, _nearby(surprises, squares, d))


def _of_member(weight: float, member: Member, t: Floats, scaling: Floats) -> Opinion:
    kernel = member.fit.kernel
    return weight, partial(kernel.correlate, t), partial(kernel.variance, t), np.exp(t[-1]), scaling


def _of_curve(curve: CurveModel, reference: Floats, categorical: Sequence[int]) -> Iterator[Opinion]:
    """The kriging of the components with the most error stands for the curve's, and is as wary as a blend's guide."""
    model = curve.shape.components.hardest
    d, fitted = model.X.shape[1], model.hyperparameters
    lengths = np.minimum(model.lengthscales, LONGEST * np.sqrt(d))
    kriging = Kriging("matern52", "constant", categorical=categorical)
    plain = {"kernel": "matern52", "trend": "constant", "lengthscales": lengths, "nugget": 1e-8, "tuned": 1}
    guide = untuned(kriging, model.X, curve.misses.copy(), fitted | plain)
    surprises = (curve.misses / guide.leave_one_out()[1] * fitted["std"]) ** 2
    squares = cdist(reference / lengths, model.X / lengths, "sqeuclidean")
    yield 2.0, guide.correlation, lambda u: np.ones(len(u)), 1e-8, _nearby(surprises, squares, d)


def _nearby(surprises: Floats, squares: Floats, d: int) -> Floats:
    """The rows' relative `surprises` (n,) near points whose squared distances from them are `squares` (k, n)."""
    surprises, squares = surprises + 1e-300, squares + 1e-12
    nearness = (squares / squares.min(axis=1, keepdims=True)) ** -(1 + d / 2)
    return np.asarray(nearness @ surprises / nearness.sum(axis=1) / surprises.mean() + FLOOR)


def _by_distance(posterior: Posterior, errors: Floats, pool: Floats) -> Spacing:
    """The distance from the rows, which counts for more beside a large error."""
    history, space = posterior.history, posterior.problem.space
    rows = np.linspace(0, len(errors) - 1, min(len(errors), 5000)).astype(int)
    beside = errors[rows][distances(space, pool, history.u[history.done][rows]).argmin(axis=1)]
    return Spacing(space, pool, history.u, (beside / (errors.mean() or 1.0) + 0.3) ** 0.25)
