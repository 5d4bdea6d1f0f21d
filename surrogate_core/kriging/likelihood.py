"""The restricted likelihood of the hyperparameters, with its gradient and average information.

The trend and the variance are concentrated out (Patterson and Thompson 1971). The average information (Gilmour,
Thompson and Cullis 1995) stands in for the Hessian and costs only O(n^2 d), so that a few Newton steps do the
work of dozens of quasi-Newton steps.

The parameters t are the logarithms of the length scales, the logarithm of the nugget and, last, any exponent.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyr
from scipy.special import expit

from ..base.arrays import Floats
from .factor import Factor, cholesky, solve
from .frame import Frame
from .kernels import KERNELS

LEAST_NUGGET = 1e-13
"""Some hundred roundings of 1, without which a smooth kernel's matrix would not factorise."""
ROUNDING = 1e-6  # on an output that is not noisy, the greatest nugget, and the noise's share of the variance of y
PRIOR_WIDTH = 1.25  # standard deviation of the mean logarithm of the length scales
PRIOR_SCATTER = 1.0  # scale of each logarithm about that mean
PRIOR_TAIL = 3.0  # degrees of freedom of that scatter: a variable that does not matter can switch itself off
ROUNDING_COST = 0.25  # loss for each e-fold of nugget on an output that is not noisy
ROUGHNESS_COST = 0.1  # the same where roughness is allowed for, so that the data must clearly ask for it


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The data, in a frame, and the form of the model."""

    frame: Frame
    X: Floats
    y: Floats
    kernel: str
    noisy: bool
    rough: bool = False
    """Whether the nugget may take any size, on an output that is not known to be noisy."""
    scatter: float = PRIOR_SCATTER

    @cached_property
    def data(self) -> tuple[Floats, Floats, Floats]:
        """Unscaled coordinates, trend terms and standardised values."""
        return self.frame.embed(self.X), self.frame.trend(self.X), (self.y - self.frame.offset) / self.frame.scale

    @property
    def d(self) -> int:
        return int(self.X.shape[1])

    @property
    def typical(self) -> float:
        """The prior's central log length scale. It grows as distances do (Hvarfner, Hellsten and Nardi 2024)."""
        return math.log(0.3 * math.sqrt(self.d))

    def pack(self, scales: Floats | float, nugget: float, power: float) -> Floats:
        """The parameter vector, from logarithms of length scales, a nugget and an exponent."""
        tail = [math.log(nugget), power] if self.kernel == "power-exponential" else [math.log(nugget)]
        return np.concatenate([np.broadcast_to(scales, self.d), tail])

    def guess(self, shift: float = 0.0) -> Floats:
        return self.pack(self.typical + shift, 1e-2 if self.noisy else LEAST_NUGGET, 1.8)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Without noise the nugget only absorbs rounding, such as that of outputs printed to a few digits."""
        least = max(LEAST_NUGGET, len(self.y) * 1e-15)
        most = 1e2 if self.noisy or self.rough else ROUNDING
        return self.pack(-7.0, 1e-10 if self.noisy else least, 1.0), self.pack(9.0, most, 2.0)

    def prior(self, t: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log prior, its gradient, and a positive bound on its Hessian."""
        d = self.d
        gradient, curvature = np.zeros(len(t)), np.zeros((len(t), len(t)))
        mean = float(t[:d].sum()) / d
        level, apart = (mean - self.typical) / PRIOR_WIDTH, t[:d] - mean
        room = PRIOR_TAIL * self.scatter**2 + apart**2
        weight = (PRIOR_TAIL + 1) / room
        loss = level**2 / 2 + (PRIOR_TAIL + 1) / 2 * float(np.log(room / (PRIOR_TAIL * self.scatter**2)).sum())
        gradient[:d] = weight * apart - (weight @ apart - level / PRIOR_WIDTH) / d
        curvature[:d, :d] = np.diag(weight) - (weight[:, None] + weight) / d + (weight.sum() + PRIOR_WIDTH**-2) / d**2
        if self.noisy:
            noise = (t[d] - math.log(1e-3)) / 4
            loss, gradient[d], curvature[d, d] = loss + noise**2 / 2, noise / 4, 1 / 16
        else:
            cost = ROUGHNESS_COST if self.rough else ROUNDING_COST
            loss += cost * (t[d] - self.bounds[0][d])
            gradient[d], curvature[d, d] = cost, 0.05
        curvature[d + 1 :, d + 1 :] = 1.0
        return loss, gradient, curvature


class Trial:
    """The likelihood at one parameter vector. Derivatives cost twice as much again, and wait until asked for."""

    def __init__(self, likelihood: Likelihood, t: Floats) -> None:
        coordinates, F, y = likelihood.data
        d = likelihood.d
        self.likelihood, self.t = likelihood, np.clip(t, *likelihood.bounds)
        self.power = float(self.t[-1]) if len(t) > d + 1 else 2.0
        self.kernel = KERNELS[likelihood.kernel](self.power)
        self.lengthscales = np.exp(self.t[:d]) * likelihood.frame.span
        self.Z = coordinates * likelihood.frame.stretch(self.lengthscales)
        L, self.slopes, self.nugget = cholesky(self.kernel, self.Z, math.exp(self.t[d]), slopes=True)
        self.t[d] = math.log(self.nugget)
        self.factor = factor = Factor.of(L, F, y)
        self.prior = likelihood.prior(self.t)
        volume = np.log(L.diagonal()).sum() + np.log(abs(factor.R.diagonal())).sum()
        self.loss = float(factor.freedom / 2 * math.log(factor.variance) + volume + self.prior[0])
        # A huge variance would turn even the least nugget into noise, and the model would no longer interpolate.
        smoothing = likelihood.noisy or likelihood.rough
        excess = -math.inf if smoothing else math.log(self.nugget * factor.variance / ROUNDING)
        self.loss += factor.freedom / 4 * float(np.logaddexp(0.0, excess))
        self._restraint = float(expit(excess)) / 4
        self._diagonal: Floats | None = None

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient of the loss, and a positive definite estimate of its Hessian."""
        factor = self.factor
        changes = self._gather(self.kernel.apply(self.slopes, self.Z, factor.alpha), self.nugget * factor.alpha)
        white = solve(factor.L, changes)
        white -= factor.Q @ (factor.Q.T @ white)
        along = factor.residual @ white
        information = white.T @ white - np.outer(along, along) / (factor.variance * factor.freedom)
        P = factor.precision()
        self._diagonal = P.diagonal().copy()
        weight = (1 + 2 * self._restraint) / factor.variance
        gradient = self.trace(dsyr(-weight, factor.alpha, lower=1, a=P, overwrite_a=1)) / 2
        gradient[self.likelihood.d] += self._restraint * factor.freedom
        return gradient + self.prior[1], information * weight / 2 + self.prior[2]

    def trace(self, W: Floats) -> Floats:
        """sum(W * dK/dt) for each parameter. W is symmetric, and is overwritten."""
        by_nugget = self.nugget * W.trace()
        W *= self.slopes
        np.fill_diagonal(W, 0.0)
        return self._gather(self.kernel.contract(W, self.Z)[None], np.array([by_nugget])).ravel()

    def precision_diagonal(self) -> Floats:
        if self._diagonal is None:
            self._diagonal = self.factor.precision_diagonal()
        return np.maximum(self._diagonal, 1e-12)

    def _gather(self, by_column: Floats, by_nugget: Floats) -> Floats:
        """Columns in the order of the parameters: the coordinates of a categorical variable share a length scale."""
        frame, d = self.likelihood.frame, self.likelihood.d
        c = len(frame.owner)
        by_scale = by_column[:, :c] @ np.eye(d)[frame.owner] if frame.levels else by_column[:, :c]
        return np.concatenate([by_scale, by_nugget[:, None], by_column[:, c : c + len(self.t) - d - 1]], axis=1)
