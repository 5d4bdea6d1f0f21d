"""The members that are tried for an output, each with its evidence. Values y have a range of about 1."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, overload

import numpy as np

from ...base.arrays import Floats
from ...kriging import Kriging, KrigingModel
from ...kriging.factor import solve
from ...kriging.model import Hyperparameters
from ...kriging.refit import freedom, log_evidence, untuned
from ...spec.space import Space
from ...spec.variables import Real, Scattered, Uncertain
from ..blend import member as blend
from ..blend.axes import Axes
from ..blend.choice import start_at
from ..blend.tuning import Data, tune
from ..transforms import Transform
from .member import Form, Member

_CAUTION, _CALIBRATED = 1.15, 0.6
"""The factor on the most likely deviation is the first, times kriging's own calibration to the power of the second.
With Student's tails and several members, all of that calibration would count the doubt twice."""
_MOST_FREEDOM = 8
"""No kernel is the true one, so the errors keep heavy tails however many rows there are."""
_GAPS = np.geomspace(0.02, 5.0, 25).tolist()
"""Distances of a logarithm's pole from the nearest value, as shares of the range."""
_NEAR, _LEAST_GAP = (0.1, 0.25, 0.5), 1e-6
"""Nearer poles lie as far off as these shares of the values do from a limit, and at least this far."""
_SHIFT_COST, _LOG_COST = 3.0, 0.5
"""Minus the log prior of the best of the shifted logarithms, and that of the plain one."""
_BELOW, _ABOVE = 0.7, 1.5
"""How far past the values a logarithm runs before it goes on straight. So it rules out no value, and none explodes."""
_SCEPTIC_LENGTH = 0.35
"""The sceptic's length scales as shares of the rows' extent, in one variable. They grow as distances do."""
_HOPELESS = 8.0
"""A form whose log evidence is this far behind is not tuned further."""
_FACTORIAL_ERROR, _FACTORIAL_VARIABLES = 0.05, 10
"""Sums and products are tried if kriging leaves this share of the spread unexplained, in at most so many variables."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A form with the settings of its kriging model, and minus its log prior."""

    form: Form
    kriging: Kriging
    cost: float = 0.0

    def fit(self, u: Floats, y: Floats) -> "Fitted":
        model = self.kriging.fit(self.form.features(u), self.form.transform.forward(y))
        calibration, size = (model.hyperparameters[key] for key in ("calibration", "std"))
        caution = _CAUTION * max(calibration, 1.0) ** _CALIBRATED / calibration
        evidence = float(_evidences(model, y, [self.form.transform])[0]) - self.cost
        noise, nu = model.noise * (model.rough or self.kriging.noisy), min(freedom(model), _MOST_FREEDOM)
        return Fitted(self, model, Member(self.form, model, evidence, size, noise, caution, nu))

    def with_kernel(self, kernel: str) -> "Candidate":
        return replace(self, kriging=replace(self.kriging, kernel=kernel))


@dataclass(frozen=True, eq=False)
class Fitted:
    candidate: Candidate
    model: KrigingModel
    member: Member


def plain(space: Space, noisy: bool) -> Candidate:
    kriging = Kriging("matern52", "constant", noisy, space.categorical, rough=True)
    return Candidate(Form(space, np.zeros(space.dimension), Transform()), kriging)


def tried(first: Candidate, u: Floats, y: Floats, limits: Sequence[float] = ()) -> list[Fitted]:
    """All forms under one kernel, and then the leading ones under the others. The best comes first."""
    fits = sorted(_forms(first, u, y, list(_logarithms(y, limits))), key=lambda fit: -fit.member.evidence)
    best, evidence = fits[0].candidate, fits[0].member.evidence
    leading = [fit.candidate for fit in fits[:2] if fit.member.evidence > evidence - _HOPELESS]
    smooth = [candidate.with_kernel("gaussian").fit(u, y) for candidate in leading]
    kinked = [best.with_kernel("matern32").fit(u, y)] if smooth[0].member.evidence < evidence else []
    return sorted([*fits, *smooth, *kinked], key=lambda fit: -fit.member.evidence)


def sceptic(first: Candidate, u: Floats, y: Floats) -> Member:
    """The member that takes every variable to matter and to bend, whatever the rows suggest."""
    kriging, spans = replace(first.kriging, noisy=False, rough=False), np.ptp(u, axis=0)
    lengths, size = _SCEPTIC_LENGTH * math.sqrt(len(spans)) * np.where(spans > 0, spans, 1e-3), 0.6 * float(np.ptp(y))
    fitted = Hyperparameters(kriging.kernel, "constant", tuple(lengths), 1e-8, 2.0, size, 1.0, len(y), len(y))
    model = untuned(kriging, u, y, fitted.to_dict())
    return Member(first.form, model, float(_evidences(model, y, [Transform()])[0]), size, 0.0, 1.0, _MOST_FREEDOM)


def factorial(best: Fitted, u: Floats, y: Floats) -> list[Member]:
    """The member for sums and products of effects of one variable each, if it is worth a try."""
    (n, d), space = u.shape, best.candidate.form.space
    error = np.std(best.model.leave_one_out()[0] - best.model.y) / np.std(best.model.y)
    if not 1 < d <= _FACTORIAL_VARIABLES or n < 4 * d + 8 or best.member.noise or error < _FACTORIAL_ERROR:
        return []
    axes, data, lengths = Axes(d, space.categorical), Data(u, y, False), np.log(0.3 * np.ptp(u, axis=0) + 1e-3)
    starts = (np.concatenate([lengths, np.zeros(d), np.full(d, logit), [-20.0]]) for logit in (0.0, -3.0))
    fit = tune(min((start_at("factorial-gaussian", axes, data, t) for t in starts), key=lambda fit: fit.loss), 25)
    evidence = math.lgamma((n - 1) / 2) - (n - 1) / 2 * math.log(math.pi) - fit.loss - 2 * d
    process, caution = _Factorial(blend.Member("factorial-gaussian", fit)), _CAUTION * (1 + 4 * d / n)
    form = Form(space, np.zeros(d), Transform())
    return [Member(form, process, evidence, math.sqrt(fit.factor.variance), 0.0, caution, _MOST_FREEDOM)]


@dataclass(frozen=True, eq=False)
class _Factorial:
    member: blend.Member

    @overload
    def predict(self, X: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        mean, std = self.member.latent(X, return_std)
        return (mean, std) if return_std else mean

    def covariance(self, A: Floats, B: Floats) -> Floats:
        fit, factor = self.member.fit, self.member.fit.factor
        a, b = (solve(factor.L, fit.kernel.correlate(fit.t, points, fit.data.u).T) for points in (A, B))
        trends = (1 / factor.R[0, 0] - factor.Q[:, 0] @ known for known in (a, b))
        return np.asarray(factor.variance * (fit.kernel.correlate(fit.t, A, B) - a.T @ b + np.outer(*trends)))


def _forms(first: Candidate, u: Floats, y: Floats, logarithms: Sequence[Transform]) -> Iterator[Fitted]:
    """For each trend and each way to see the variables: the output as it is, and its best logarithm if that may win."""
    space = first.form.space
    sizes, costs = _sizes(space), np.array([_SHIFT_COST if each.pole else _LOG_COST for each in logarithms])
    for form in [first.form, *[replace(first.form, sizes=sizes)] * bool(sizes.any())]:
        for trend in ("constant", "linear")[: 1 + (len(y) >= space.dimension + 3)]:
            yield (fit := Candidate(form, replace(first.kriging, trend=trend)).fit(u, y))
            if not logarithms:
                continue
            merits = _evidences(fit.model, y, logarithms) - costs
            if merits[best := int(merits.argmax())] > fit.member.evidence - _HOPELESS:
                logged = replace(form, transform=logarithms[best])
                yield Candidate(logged, fit.candidate.kriging, float(costs[best])).fit(u, y)


def _evidences(model: KrigingModel, y: Floats, transforms: Sequence[Transform]) -> Floats:
    values = np.column_stack([each.forward(y) for each in transforms])
    stretch = [np.log(each.slope(z)).mean() for each, z in zip(transforms, values.T, strict=True)]
    return np.asarray(log_evidence(model, values) - (len(y) - 1) * np.array(stretch))


def _logarithms(y: Floats, limits: Sequence[float]) -> Iterator[Transform]:
    """Each pole lies beyond the `limits` too, or the model would all but assume them to be kept.

    If the values crowd at a limit and a few lie far off, some poles are as near to it as that crowd.
    """
    low, high = float(y.min()), float(y.max())
    poles = [(1, low - gap) for gap in _GAPS] + [(-1, high + gap) for gap in _GAPS]
    for limit in limits:
        near = [gap for gap in np.quantile(abs(y - limit), _NEAR).tolist() if _LEAST_GAP < gap < _GAPS[0]]
        poles += [(1, min(low, limit) - gap) for gap in near] + [(-1, max(high, limit) + gap) for gap in near]
    for side, pole in poles + [(int(np.sign(low)), 0.0)] * (low > 0 or high < 0):
        if all(side * (limit - pole) > 0 for limit in limits):
            ends = np.log(side * (np.array([low, high]) - pole))
            yield Transform(pole, 1.0, side, (float(ends.min()) - _BELOW, float(ends.max()) + _ABOVE))


def _sizes(space: Space) -> Floats:
    """The low end of each real variable that is well above 0 and has a linear axis, and 0 for the others."""
    sizes = np.zeros(space.dimension)
    for i, v in enumerate(space.free):
        if isinstance(v, Real) and not v.log:
            low = (
                v.distribution.low if isinstance(v, Uncertain) else (v.nominal if isinstance(v, Scattered) else v).lower
            )
            sizes[i] = low if low > 0.01 * v.upper else 0.0
    return sizes
