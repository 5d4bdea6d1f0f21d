"""The most probable parameters of one form, and the output scale that goes best with them.

The last parameter is the logarithm of the nugget. The loss is the restricted likelihood with a prior, and the
search takes damped Newton steps on the average information (Gilmour, Thompson and Cullis 1995).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...base.arrays import Floats
from ...kriging.factor import Factor, solve
from .kernels import Radial
from .scales import Scale, scales_for

_SHIFT_COST = 3.0
"""Minus the log prior of a shifted logarithm. That of the plain one is 1."""
_TAIL = 4.0
_DIGITS = 5
"""Parameters are rounded, so that they are short where they are stored with every iteration."""


@dataclass(frozen=True, eq=False)
class Data:
    """Points (n, d) and values (n,) of about unit size."""

    u: Floats
    y: Floats
    noisy: bool

    @cached_property
    def scales(self) -> list[Scale]:
        return scales_for(self.y)

    @cached_property
    def scaled(self) -> tuple[Floats, Floats]:
        """The centred values on each scale (n, s), and each scale's share of the loss (s,)."""
        z = np.column_stack([scale.forward(self.y) for scale in self.scales])
        stretch = np.array([np.log(scale.slope(z[:, s])).mean() for s, scale in enumerate(self.scales)])
        costs = [_SHIFT_COST if scale.pole else abs(scale.sign) for scale in self.scales]
        return z - z.mean(axis=0), (len(z) - 1) * stretch + costs


class Fit:
    """A form at one parameter vector, on the output's own scale or, if `scaled`, the best of the others."""

    def __init__(self, form: Radial, data: Data, t: Floats, scaled: bool) -> None:
        self.scaled = scaled
        self.form, self.data, self.t = form, data, np.clip(t, *_bounds(form, data)).round(_DIGITS)
        K, n = form.correlate(self.t, data.u, data.u), len(data.y)
        self.diagonal = K.diagonal().copy()
        while True:
            np.fill_diagonal(K, self.diagonal * (1 + math.exp(self.t[-1])))
            L, failed = dpotrf(K, lower=1)
            if not failed:
                break
            if self.t[-1] > 10:
                raise np.linalg.LinAlgError("the correlations are not finite")
            self.t[-1] += 2.0
        z, costs = data.scaled
        white = solve(L, np.column_stack([np.ones(n), z]))
        ones, size = white[:, 0], float(white[:, 0] @ white[:, 0])
        squares = ((white[:, 1:] - np.outer(ones, ones @ white[:, 1:] / size)) ** 2).sum(axis=0)
        losses = (n - 1) / 2 * np.log(squares + 1e-300) + costs
        self.scale = 1 + int(losses[1:].argmin()) if scaled else 0
        self.L, self.prior = L, _prior(form, self.t, data.noisy)
        self.loss = float(losses[self.scale] + np.log(L.diagonal()).sum() + math.log(size) / 2 + self.prior[0])

    @cached_property
    def factor(self) -> Factor:
        return Factor.of(self.L, np.ones((len(self.L), 1)), self.data.scaled[0][:, self.scale])

    @cached_property
    def precision(self) -> Floats:
        lower = np.tril(self.factor.precision())
        return lower + np.tril(lower, -1).T

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The gradient of the loss, a positive definite estimate of its Hessian, and dK/dt @ alpha (n, len(t))."""
        factor, alpha = self.factor, self.factor.alpha
        W = self.precision - np.outer(alpha, alpha / factor.variance)
        gradient, moves = np.zeros(len(self.t)), np.zeros((len(alpha), len(self.t)))
        for A, B, indices in self.form.changes(self.t, self.data.u):
            gradient[indices] = np.einsum("ij,ij->i", W, A) @ B
            moves[:, indices] = B * (A @ alpha)[:, None] + A.T @ (B * alpha[:, None])
        nugget = math.exp(self.t[-1]) * self.diagonal
        gradient[-1], moves[:, -1] = nugget @ W.diagonal() / 2, nugget * alpha
        white = solve(factor.L, moves)
        white -= factor.Q @ (factor.Q.T @ white)
        white -= np.outer(factor.residual, factor.residual @ white / (factor.variance * factor.freedom))
        return gradient + self.prior[1], white.T @ white / (2 * factor.variance) + self.prior[2], moves

    def leverage(self) -> Floats:
        """For each row, the share of its leave-one-out error that the tuning hid, since it saw that row."""
        P, (_, hessian, moves) = self.precision, self.derivatives
        diagonal = np.maximum(P.diagonal(), 1e-12)
        own = np.zeros(moves.shape)
        for A, B, indices in self.form.changes(self.t, self.data.u):
            own[:, indices] = 2 * (P * (A @ P).T) @ B
        own[:, -1] = math.exp(self.t[-1]) * P**2 @ self.diagonal
        slopes = P @ moves - own * (self.factor.alpha / diagonal)[:, None]
        spread = np.einsum("ij,ji->i", slopes, np.linalg.solve(hessian, slopes.T))
        return np.asarray(np.maximum(spread, 0.0) / (diagonal * self.factor.variance))

    def evidence(self) -> float:
        """Minus the logarithm of the data's probability under the form, by Laplace's approximation."""
        return self.loss + float(np.linalg.slogdet(self.derivatives[1])[1] - np.linalg.slogdet(self.prior[2])[1]) / 2


def tune(fit: Fit, steps: int) -> Fit:
    """The best fit within `steps` steps of this one."""
    lower, upper = _bounds(fit.form, fit.data)
    damping, tolerance = 1.0, 0.05 + 0.002 * len(fit.data.y)
    for _ in range(steps):
        gradient, hessian, _ = fit.derivatives
        free = ~(((fit.t <= lower + 1e-4) & (gradient > 0)) | ((fit.t >= upper - 1e-4) & (gradient < 0)))
        for _ in range(5):
            step = np.zeros(len(free))
            step[free] = np.linalg.solve(hessian[free][:, free] + damping * np.eye(free.sum()), -gradient[free])
            step[-1] = np.clip(step[-1], -3.0, 3.0)
            trial = Fit(fit.form, fit.data, fit.t + step / max(1.0, abs(step[:-1]).max() / 1.5), fit.scaled)
            if trial.loss < fit.loss:
                break
            damping = 6 * damping + 0.5
        else:
            break
        gain, fit = fit.loss - trial.loss, trial
        if gain < tolerance and -gradient @ step < 8 * tolerance:
            break
        damping *= 0.3 if gain > -0.3 * gradient @ step else 2.0
    return fit


def _bounds(form: Radial, data: Data) -> tuple[Floats, Floats]:
    d, own = form.axes.d, np.full(len(form.own), 1.0) * form.prior[1]
    least, most = (1e-10, 1e2) if data.noisy else (max(1e-13, 2e-15 * len(data.y)), 1e-6)
    lower = np.concatenate([np.full(d, -7.0), np.full(d, -4.0), -6 * own, [math.log(least)]])
    return lower, np.concatenate([np.full(d, 8.0), np.full(d, 4.0), 6 * own, [math.log(most)]])


def _prior(form: Radial, t: Floats, noisy: bool) -> tuple[float, Floats, Floats]:
    """Minus the log prior, its gradient and its curvature. Heavy tails let a variable switch itself off."""
    d, (mean, width) = form.axes.d, form.prior
    width = np.concatenate([np.full(d, 1.2), np.full(d, 0.35), width, [4.0 if noisy else 8.0]])
    apart = (t - np.concatenate([np.full(d, form.axes.typical), np.zeros(d), mean, [-7.0 if noisy else -30.0]])) / width
    heavy = np.arange(len(t)) < 2 * d
    weight = np.where(heavy, (_TAIL + 1) / (_TAIL + apart**2), 1.0)
    loss = np.where(heavy, (_TAIL + 1) * np.log1p(apart**2 / _TAIL), apart**2).sum() / 2
    return float(loss), weight * apart / width, np.diag(weight / width**2)
