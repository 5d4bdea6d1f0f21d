"""The most probable parameters of one kernel, and the output transform that goes best with them.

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
from ..transforms import Transform
from .kernels import Radial

_SHIFT_COST = 3.0
"""Minus the log prior of a shifted logarithm, the best of six. That of the plain one is 1."""
_GAPS = (0.02, 0.2, 1.0)
"""Distances of a logarithm's pole from the nearest value, as shares of the range. Stored blends rely on them."""
_HEADROOM = 0.5
"""How far past the data the logarithm runs before it goes on straight, so that no prediction explodes."""
_TAIL = 4.0
"""Degrees of freedom of the prior. Heavy tails let a variable switch itself off."""
_DIGITS = 5
"""Parameters are rounded, so that they are short where they are stored with every iteration."""


def transforms_for(y: Floats) -> list[Transform]:
    """The identity, then shifted logarithms of y and -y, and the plain one if y keeps its sign."""
    low, high = float(y.min()), float(y.max())
    span = high - low or 1.0
    poles = [(1, low - gap * span) for gap in _GAPS] + [(-1, high + gap * span) for gap in _GAPS]
    if low > 0 or high < 0:
        poles.append((int(np.sign(low)), 0.0))
    tops = [float(np.log(side * (y - pole)).max()) + _HEADROOM for side, pole in poles]
    return [Transform(), *(Transform(p, 1.0, side, (-700.0, top)) for (side, p), top in zip(poles, tops, strict=True))]


@dataclass(frozen=True, eq=False)
class Data:
    """Points (n, d) and values (n,) of about unit size, which are known to be `noisy` or are taken to be `rough`."""

    u: Floats
    y: Floats
    noisy: bool
    rough: bool = False

    @property
    def nugget(self) -> tuple[float, float, float, float]:
        """The least and the greatest logarithm of the nugget, and the mean and the width of its prior.

        Without noise it only absorbs rounding. Roughness may be as slight as that, or as large as any noise.
        """
        if self.noisy:
            return math.log(1e-10), math.log(1e2), -7.0, 4.0
        least = math.log(max(1e-13, 2e-15 * len(self.y)))
        return (least, math.log(1e2), -12.0, 8.0) if self.rough else (least, math.log(1e-6), -30.0, 8.0)

    @cached_property
    def transforms(self) -> list[Transform]:
        return transforms_for(self.y)

    @cached_property
    def scaled(self) -> tuple[Floats, Floats]:
        """The centred values after each transform (n, s), and each one's share of the loss (s,)."""
        z = np.column_stack([each.forward(self.y) for each in self.transforms])
        stretch = np.array([np.log(each.slope(z[:, s])).mean() for s, each in enumerate(self.transforms)])
        costs = [_SHIFT_COST if each.pole else abs(each.side) for each in self.transforms]
        return z - z.mean(axis=0), (len(z) - 1) * stretch + costs


class Fit:
    """A kernel at one parameter vector, on the output's own scale or, if `scaled`, after the best transform."""

    def __init__(self, kernel: Radial, data: Data, t: Floats, scaled: bool) -> None:
        self.scaled = scaled
        self.kernel, self.data, self.t = kernel, data, np.clip(t, *_bounds(kernel, data)).round(_DIGITS)
        K, n = kernel.correlate(self.t, data.u, data.u), len(data.y)
        diagonal = K.diagonal().copy()
        self.scatter = kernel.scatter(diagonal)
        while True:
            np.fill_diagonal(K, diagonal + self.scatter * math.exp(self.t[-1]))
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
        self.transform = 1 + int(losses[1:].argmin()) if scaled else 0
        self.L, self.prior = L, _prior(kernel, self.t, data)
        self.loss = float(losses[self.transform] + np.log(L.diagonal()).sum() + math.log(size) / 2 + self.prior[0])

    @cached_property
    def factor(self) -> Factor:
        return Factor.of(self.L, np.ones((len(self.L), 1)), self.data.scaled[0][:, self.transform])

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
        for A, B, indices in self.kernel.changes(self.t, self.data.u):
            gradient[indices] = np.einsum("ij,ij->i", W, A) @ B
            moves[:, indices] = B * (A @ alpha)[:, None] + A.T @ (B * alpha[:, None])
        nugget = math.exp(self.t[-1]) * self.scatter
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
        for A, B, indices in self.kernel.changes(self.t, self.data.u):
            own[:, indices] = 2 * (P * (A @ P).T) @ B
        own[:, -1] = math.exp(self.t[-1]) * P**2 @ self.scatter
        slopes = P @ moves - own * (self.factor.alpha / diagonal)[:, None]
        spread = np.einsum("ij,ji->i", slopes, np.linalg.solve(hessian, slopes.T))
        return np.asarray(np.maximum(spread, 0.0) / (diagonal * self.factor.variance))

    @cached_property
    def precision_diagonal(self) -> Floats:
        return np.maximum(self.factor.precision_diagonal(), 1e-12)

    @property
    def smoothing(self) -> float:
        """The degrees of freedom that go to the noise: 0 for a fit that interpolates, and n - 1 for a constant."""
        return float(math.exp(self.t[-1]) * self.scatter @ self.precision_diagonal)

    @cached_property
    def noise_variance(self) -> float:
        """The variance of the noise after the transform, where the kernel's `scatter` is 1.

        It is taken from the residuals, since a nugget that only keeps the matrix definite would overstate it.
        """
        return float(math.exp(2 * self.t[-1]) * self.scatter @ self.factor.alpha**2 / self.smoothing)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the noise at a typical row, in the units of the data."""
        transform = self.data.transforms[self.transform]
        slopes = transform.slope(transform.forward(self.data.y))
        return float(np.median(np.sqrt(self.noise_variance * self.scatter) * slopes))

    @cached_property
    def evidence(self) -> float:
        """Minus the logarithm of the data's probability under the kernel, by Laplace's approximation."""
        return self.loss + float(np.linalg.slogdet(self.derivatives[1])[1] - np.linalg.slogdet(self.prior[2])[1]) / 2


def tune(fit: Fit, steps: int) -> Fit:
    """The best fit within `steps` steps of this one."""
    lower, upper = _bounds(fit.kernel, fit.data)
    damping, tolerance = 1.0, 0.05 + 0.002 * len(fit.data.y)
    for _ in range(steps):
        gradient, hessian, _ = fit.derivatives
        free = ~(((fit.t <= lower + 1e-4) & (gradient > 0)) | ((fit.t >= upper - 1e-4) & (gradient < 0)))
        for _ in range(5):
            step = np.zeros(len(free))
            step[free] = np.linalg.solve(hessian[free][:, free] + damping * np.eye(free.sum()), -gradient[free])
            step[-1] = np.clip(step[-1], -3.0, 3.0)
            trial = Fit(fit.kernel, fit.data, fit.t + step / max(1.0, abs(step[:-1]).max() / 1.5), fit.scaled)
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


def _bounds(kernel: Radial, data: Data) -> tuple[Floats, Floats]:
    d, own = kernel.axes.d, np.full(len(kernel.own), 1.0) * kernel.prior[1]
    least, most = data.nugget[:2]
    lower = np.concatenate([np.full(d, -7.0), np.full(d, -4.0), -6 * own, [least]])
    return lower, np.concatenate([np.full(d, 8.0), np.full(d, 4.0), 6 * own, [most]])


def _prior(kernel: Radial, t: Floats, data: Data) -> tuple[float, Floats, Floats]:
    """Minus the log prior, its gradient and its curvature. Heavy tails let a variable switch itself off."""
    d, (mean, width) = kernel.axes.d, kernel.prior
    width = np.concatenate([np.full(d, 1.2), np.full(d, 0.35), width, [data.nugget[3]]])
    apart = (t - np.concatenate([np.full(d, kernel.axes.typical), np.zeros(d), mean, [data.nugget[2]]])) / width
    heavy = np.arange(len(t)) < 2 * d
    weight = np.where(heavy, (_TAIL + 1) / (_TAIL + apart**2), 1.0)
    loss = np.where(heavy, (_TAIL + 1) * np.log1p(apart**2 / _TAIL), apart**2).sum() / 2
    return float(loss), weight * apart / width, np.diag(weight / width**2)
