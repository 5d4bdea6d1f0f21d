"""Gradient-enhanced kriging (Morris, Mitchell and Ylvisaker 1993): one process for the values and their derivatives.

Any derivative may be missing. Values and derivatives have a nugget each, as a share of their own variance, which keeps
the matrix well conditioned (Marchildon and Zingg 2023) and lets the model discount gradients that are inexact.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.optimize import minimize

from ..base.arrays import Floats, Mask
from ..base.normal import NORMAL_95
from .factor import Factor, doubt_share, solve
from .fit import Kriging
from .frame import Frame
from .kernels import FAR
from .model import CHUNK, ROUGH_FROM, Hyperparameters

LEAST_NUGGET = 1e-12
"""It keeps the factorisation above the rounding."""
_WIDTH = 2.0
"""The prior's standard deviation of the mean logarithm of the length scales."""
_ALIKE = 0.6
"""How much more alike the length scales are presumed than in plain kriging. A slope of 0 makes no variable idle."""
_MOST_BLUR = 100.0
"""The greatest nugget of the farthest row, in a model around a point."""
_COSTS = np.array([0.25, 0.1])
"""The loss for each e-fold of nugget on the values and on the derivatives, so that the data must ask for one."""


def _gaussian(squares: Floats) -> tuple[Floats, ...]:
    return (np.exp(-np.minimum(squares / 2, FAR)),) * 4


def _matern52(squares: Floats) -> tuple[Floats, ...]:
    s = np.minimum(np.sqrt(5 * squares), FAR)
    decay = np.exp(-s)
    return (1 + s + s * s / 3) * decay, 5 / 3 * (1 + s) * decay, 25 / 3 * decay, 125 / 3 * decay / (s + 1e-50)


PROFILES = {"gaussian": _gaussian, "matern52": _matern52}
"""Of r^2: the correlation, and what -2 d/d(r^2) makes of it once, twice and three times."""


@dataclass(frozen=True, eq=False)
class Enhanced:
    """A fitted model. `slopes` (n, d) are the derivatives by X, and NaN where the model has none."""

    X: Floats = field(repr=False)
    y: Floats = field(repr=False)
    slopes: Floats = field(repr=False)
    _frame: Frame = field(repr=False)
    _fitted: Hyperparameters
    slope_nugget: float
    blur: Floats = field(repr=False)
    """For each row a number up to 1. Its cube scales the nugget of the value, and its square those of the slopes."""
    chosen: int = 0
    """The rows when it was last chosen over other models."""

    @property
    def kernel(self) -> str:
        return self._fitted.kernel

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return {
            "enhanced": self._fitted.to_dict(),
            "slope_nugget": self.slope_nugget,
            "chosen": self.chosen,
            "calibration": self._fitted.calibration,
        }

    @property
    def noise(self) -> float:
        return float(self._fitted.std / self._fitted.calibration * math.sqrt(self._nuggets[0].min()))

    @property
    def rough(self) -> bool:
        return self.noise > ROUGH_FROM * self._frame.scale

    def predict(self, X: Floats, return_std: bool = False) -> Any:
        X, size = np.asarray(X, float), max(CHUNK // (len(self.y) * self.X.shape[1]), 16)
        result = np.empty((2, len(X)))
        for rows in (slice(first, first + size) for first in range(0, len(X), size)):
            k, F = self._covariances(X[rows])[0], self._frame.trend(X[rows])
            result[0, rows] = self._mean(k, F)
            if return_std:
                result[1, rows] = self._std(*self._factor.whiten(k, F))
        return (result[0], result[1]) if return_std else result[0]

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        factor, F = self._factor, self._frame.trend(X)
        k, pulls, a, b = self._covariances(X)
        known, trend = self._factor.whiten(k, F)
        std = self._std(known, trend)
        by_k = solve(factor.L, known + factor.Q @ trend, transposed=True).T
        by_terms = solve(factor.R.T, trend, transposed=True).T
        dmean = self._slope(X, pulls, a, b, np.broadcast_to(factor.alpha, k.shape), factor.beta)
        dstd = self._slope(X, pulls, a, b, -by_k, by_terms)
        return self._mean(k, F), std, dmean * self._frame.scale, dstd * (self._fitted.std**2 / std)[:, None]

    def condition(self, X: Floats) -> Self:
        """The model in which these points have turned out as predicted. Their values do to keep others away."""
        y, slopes = np.append(self.y, self.predict(X)), np.vstack([self.slopes, np.full(X.shape, np.nan)])
        blur = np.append(self.blur, np.full(len(X), self.blur.min()))
        return replace(self, X=np.vstack([self.X, X]), y=y, slopes=slopes, blur=blur)

    def pinned(self, point: Floats, doubt: float) -> Self:
        """The model that takes its own mean at `point` (d,) as exact, with so many times the deviation."""
        fitted = replace(self._fitted, std=self._fitted.std * doubt, calibration=self._fitted.calibration * doubt)
        return replace(self.condition(point[None]), _fitted=fitted, blur=np.append(self.blur, 0.1))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row as predicted from the others, without its own derivatives either."""
        return self._left_out[0], self._fitted.std * self._left_out[1]

    @cached_property
    def _left_out(self) -> tuple[Floats, Floats]:
        factor, (errors, shares) = self._factor, np.empty((2, len(self.y)))
        P = np.tril(factor.precision())
        P += np.tril(P, -1).T
        owners = np.append(np.arange(len(self.y)), self._sloped[np.nonzero(self._known)[0]])
        for i in range(len(self.y)):
            own = np.flatnonzero(owners == i)
            first = np.linalg.pinv(P[np.ix_(own, own)], 1e-14, hermitian=True)[0]
            errors[i], shares[i] = first @ factor.alpha[own], math.sqrt(max(first[0], 1e-16))
        return self.y - self._frame.scale * errors, shares

    def to_dict(self) -> dict[str, Any]:
        slopes = np.where(np.isnan(self.slopes), None, self.slopes).tolist()  # type: ignore[call-overload]
        data = {"X": self.X.tolist(), "y": self.y.tolist(), "slopes": slopes, "frame": self._frame.to_dict()}
        return {"kind": "enhanced", "format": 1, "hyperparameters": self.hyperparameters, **data}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        arrays, given = (np.array(data[key], float) for key in ("X", "y", "slopes")), data["hyperparameters"]
        X, y, slopes = arrays
        fitted = Hyperparameters.from_dict(given["enhanced"])
        return cls(
            X,
            y,
            slopes,
            Frame.from_dict(data["frame"]),
            fitted,
            float(given["slope_nugget"]),
            np.ones(len(y)),
            int(given["chosen"]),
        )

    @cached_property
    def _sloped(self) -> Any:
        """The rows that have derivatives."""
        return np.flatnonzero(~np.isnan(self.slopes[:, self._frame.numeric]).all(axis=1))

    @cached_property
    def _known(self) -> Mask:
        """Which derivatives those have, by each numeric variable."""
        return np.asarray(~np.isnan(self.slopes[self._sloped][:, self._frame.numeric]))

    @cached_property
    def _rates(self) -> Floats:
        """The inverse squares of the coordinates' length scales."""
        return self._frame.stretch(np.array(self._fitted.lengthscales)) ** 2

    @cached_property
    def _data(self) -> tuple[Floats, Floats]:
        """The trend's terms and the observations, values first. Derivatives are by the frame's coordinates."""
        frame, X = self._frame, self.X[self._sloped]
        F, rate = frame.trend(self.X), frame.rate(X)

        def observed(slopes: Floats) -> Floats:
            return np.asarray((slopes / rate)[:, frame.numeric][self._known])

        terms = np.column_stack([observed(frame.trend_slope(X, each)) for each in np.eye(F.shape[1])])
        return np.vstack([F, terms]), np.append(
            self.y - frame.offset, observed(self.slopes[self._sloped])
        ) / frame.scale

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        return self._gaps(self.X)

    def _gaps(self, X: Floats) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        """From each row to each point: the gaps (k, n, c), those times the rates, and the kernel's profiles (k, n)."""
        gaps = self._frame.embed(X)[:, None] - self._frame.embed(self.X)
        pulls = gaps * self._rates
        return gaps, pulls, PROFILES[self._fitted.kernel](np.einsum("knc,knc->kn", gaps, pulls))

    def _covariances(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Those of the points' values with the observations, and what their gradients need."""
        _, pulls, (k, a, b, _) = self._pairs if X is self.X else self._gaps(X)
        pulls = pulls[..., : len(self._frame.numeric)]
        return np.hstack([k, (a[..., None] * pulls)[:, self._sloped][:, self._known]]), pulls, a, b

    @cached_property
    def _nuggets(self) -> tuple[Floats, Floats]:
        """Those of the values, and of the rows that have derivatives."""
        return self._fitted.nugget * self.blur**3, self.slope_nugget * self.blur[self._sloped] ** 2

    @cached_property
    def _factor(self) -> Factor:
        n, both, known = len(self.y), np.ix_(self._sloped, self._sloped), self._known.ravel()
        top, pulls, a, b = self._covariances(self.X)
        pulls, r = pulls[both], pulls.shape[2]
        bends = -(b[both][..., None] * pulls).transpose(0, 2, 1)[..., None] * pulls[:, None]
        bends[:, np.arange(r), :, np.arange(r)] += self._rates[:r, None, None] * a[both]
        K = np.empty((top.shape[1],) * 2)
        K[:n], K[n:, :n], bends = top, top[:, n:].T, bends.reshape(len(known), len(known))
        K[n:, n:] = bends if known.all() else bends[np.ix_(known, known)]
        of_values, of_slopes = self._nuggets
        diagonal = K.diagonal().copy()
        nuggets = np.maximum(np.append(of_values, of_slopes[np.nonzero(self._known)[0]]), LEAST_NUGGET)
        for boost in (0.0, *10.0 ** np.arange(-11, 3)):
            np.fill_diagonal(K, diagonal * (1 + nuggets + boost))
            L, failed = dpotrf(K.T, lower=1)
            if not failed:
                return Factor.of(L, *self._data)
        raise np.linalg.LinAlgError("the correlations are not finite")

    def _loss(self) -> float:
        """Minus the restricted log likelihood."""
        factor = self._factor
        volume = np.log(factor.L.diagonal()).sum() + np.log(abs(factor.R.diagonal())).sum()
        return float(factor.freedom / 2 * math.log(factor.variance) + volume)

    def _loss_gradient(self) -> Floats:
        """By the logarithms of the length scales and of the two nuggets."""
        factor, n, rows, known = self._factor, len(self.y), self._sloped, self._known
        W = np.tril(factor.precision())
        W = (W + np.tril(W, -1).T - np.outer(factor.alpha, factor.alpha) / factor.variance) / 2
        (gaps, pulls, (_, a, b, c)), (m, r), both = self._pairs, known.shape, np.ix_(rows, rows)
        mixed, second, rates = np.zeros((n, m, r)), W[n:, n:], self._rates[:r]
        mixed[:, known] = W[:n, n:]
        if not known.all():
            second = np.zeros((m * r, m * r))
            second[np.ix_(known.ravel(), known.ravel())] = W[n:, n:]
        second, squares, near = second.reshape(m, r, m, r), gaps * pulls, pulls[both][..., :r]
        mixed *= pulls[:, rows, :r]
        straight, crossed = np.einsum("aibi->abi", second) * rates, np.einsum("aibj,abj->abi", second, near) * near
        by_square = -W[:n, :n] * a / 2
        by_square[:, rows] -= b[:, rows] * mixed.sum(axis=2)
        by_square[both] += (c[both] * crossed.sum(axis=2) - b[both] * straight.sum(axis=2)) / 2
        by_rate = np.einsum("ab,abc->c", by_square, squares)
        on_diagonal = a[0, 0] * np.einsum("aai,a->i", straight, self._nuggets[1])
        by_rate[:r] += 2 * np.einsum("ab,abi->i", a[:, rows], mixed) + on_diagonal
        by_rate[:r] += np.einsum("ab,abi->i", a[both], straight) - 2 * np.einsum("ab,abi->i", b[both], crossed)
        by_length = -2 * np.bincount(self._frame.owner, by_rate, self.X.shape[1])
        return np.append(by_length, [self._nuggets[0] @ W[:n, :n].diagonal(), on_diagonal.sum()])

    def _mean(self, k: Floats, F: Floats) -> Floats:
        return self._frame.offset + self._frame.scale * (F @ self._factor.beta + k @ self._factor.alpha)

    def _std(self, known: Floats, trend: Floats) -> Floats:
        return self._fitted.std * doubt_share(known, trend)

    def _slope(self, X: Floats, pulls: Floats, a: Floats, b: Floats, weights: Floats, by_terms: Floats) -> Floats:
        """The gradient of a weighted sum of the covariances and the trend's terms."""
        frame, n, rows = self._frame, len(self.y), self._sloped
        own = np.zeros((len(X), *self._known.shape))
        own[:, self._known] = weights[:, n:]
        along = a * weights[:, :n]
        along[:, rows] += b[:, rows] * (own * pulls[:, rows]).sum(axis=2)
        pulled = np.einsum("km,kmr->kr", a[:, rows], own) * self._rates[: own.shape[2]] - np.einsum(
            "kn,knr->kr", along, pulls
        )
        slope = frame.trend_slope(X, by_terms)
        slope[:, frame.numeric] += pulled * frame.rate(X)[..., frame.numeric]
        return slope


def fit_enhanced(
    kriging: Kriging,
    X: Floats,
    y: Floats,
    slopes: Floats,
    kernel: str,
    trend: str,
    start: Mapping[str, Any],
    steps: int,
    around: Floats | None = None,
) -> Enhanced:
    """The most probable model within so many `steps`. `start` may be the `hyperparameters` of an earlier one.

    The `trend` is "constant", or "quadratic" in each variable that three rows have derivatives by. A model `around`
    a point is exact there, and may miss the other rows the more the farther off they are, as a Taylor series does.
    """
    frame, d = kriging._frame(X, y).with_trend("constant", X), X.shape[1]
    if trend == "quadratic":
        known = [i + 1 for i in frame.numeric if len(np.unique(X[~np.isnan(slopes[:, i]), i])) >= 3]
        frame = replace(frame, terms=np.array([(0, 0), *((0, i) for i in known), *((i, i) for i in known)], np.intp).T)
    typical, scatter = math.log(0.5 * math.sqrt(d)), _ALIKE * kriging._scatter
    least = np.log([1e-8 if kriging.noisy else LEAST_NUGGET, LEAST_NUGGET])
    most = np.log([1.0 if kriging.noisy or kriging.rough else 1e-8, 1.0])
    blur = np.ones(len(y))
    if around is not None:
        blur = ((X - around) ** 2).sum(axis=1)
        blur, most = blur / (blur.max() or 1.0), np.log([_MOST_BLUR] * 2)
    lower, upper = np.append(np.full(d, -5.0), least), np.append(np.full(d, 7.0), most)
    best: list[tuple[float, Floats, Enhanced]] = []

    def loss(t: Floats, sloped: bool = True) -> tuple[float, Floats]:
        lengths, (nugget, other) = tuple((np.exp(t[:d]) * frame.span).tolist()), np.exp(t[d:]).tolist()
        fitted = Hyperparameters(kernel, trend, lengths, nugget, 2.0, 1.0, 1.0, len(y), len(y))
        model, level, apart = (
            Enhanced(X, y, slopes, frame, fitted, other, blur),
            t[:d].mean() - typical,
            t[:d] - t[:d].mean(),
        )
        value = model._loss() + (level / _WIDTH) ** 2 / 2 + (apart**2).sum() / (2 * scatter**2)
        value += _COSTS @ (t[d:] - least)
        best[:] = [min([*best, (value, t.copy(), model)], key=lambda each: each[0])]
        pull = apart / scatter**2
        prior = np.append(pull - pull.mean() + level / _WIDTH**2 / d, _COSTS)
        size = len(model._data[1]) / d
        return value / size, (model._loss_gradient() + prior) / size if sloped else prior

    starts = [np.append(np.full(d, typical + shift), least) for shift in (0.0, 1.5)]
    starts.append(np.append(np.full(d, typical), np.log([1e-4, 1e-2])))
    if earlier := start.get("enhanced"):
        starts[0] = np.log([*(earlier["lengthscales"] / frame.span), earlier["nugget"], start["slope_nugget"]])
    for t in starts:
        loss(np.clip(t, lower, upper), False)
    if steps:
        options = {"maxfun": steps, "maxiter": steps, "maxls": 4, "ftol": 1e-4}
        minimize(loss, best[0][1], jac=True, method="L-BFGS-B", bounds=np.column_stack([lower, upper]), options=options)
    model = best[0][2]
    return _with_std(model, math.sqrt(model._factor.variance) * frame.scale, 1.0)


def calibrated(model: Enhanced) -> Enhanced:
    """The model with a standard deviation under which its 95% intervals hold, as in plain kriging."""
    mean, std = model.leave_one_out()
    errors = abs(model.y - mean) / std
    size = math.sqrt(math.sqrt(np.mean(errors**2)) * np.quantile(errors, 0.95) / NORMAL_95)
    factor = max(size, 1.0) * (1.2 + min(4 / len(errors), 1.0))
    return _with_std(model, model._fitted.std * factor, factor)


def _with_std(model: Enhanced, std: float, calibration: float) -> Enhanced:
    """It keeps the factorisation, which does not depend on these."""
    changed = replace(model, _fitted=replace(model._fitted, std=std, calibration=calibration))
    vars(changed).update({key: value for key, value in vars(model).items() if key not in vars(changed)})
    return changed
