"""How limits on outputs, and a simulator that fails, bear on an acquisition function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from ..base.arrays import Floats
from ..base.normal import hazard
from ..surrogates.failure import FailureClassifier
from ..surrogates.posterior import Marginal, Posterior
from .protocol import Acquisition, Derivatives, Sum, Term

PENALTY = 1e3
"""Far above the inverse sinh of any value that a float can hold."""
UNLIKELY = -3.0
"""The logarithm of a probability of about 5%, under which a point is taken to break a limit."""
_WALL = 20.0
"""How steeply the guard falls for each standard deviation past the safe margin: enough to act as a wall."""


@dataclass(frozen=True)
class LogProbabilityOfFeasibility:
    """log P(lower <= Y <= upper). It stays finite and sloped however far outside the mean lies (Schonlau 1997)."""

    lower: float = -math.inf
    upper: float = math.inf

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        if math.isinf(self.lower) or math.isinf(self.upper):
            side, limit = (1.0, self.upper) if math.isinf(self.lower) else (-1.0, self.lower)
            z = side * (limit - mean) / std
            slope = hazard(z) / std
            return log_ndtr(z), -side * slope, -z * slope
        # By symmetry the band can lie below the mean, where the normal distribution function is accurate.
        off, half = mean - (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        middle, width = -abs(off) / std, np.maximum(half / std, 1e-7)
        near, far = middle + width, middle - width
        log_near, steep_near, steep_far = log_ndtr(near), hazard(near), hazard(far)
        drop = np.where(near < -1e3, -width * (steep_near + steep_far), log_ndtr(far) - log_near)
        share = -np.expm1(drop)
        by_near, by_far = steep_near / (share * std), steep_far * np.exp(drop) / (share * std)
        value = log_near + np.log(share * half / (std * width))
        return value, np.sign(off) * (by_far - by_near), far * by_far - near * by_near


def log_feasibility(posterior: Posterior) -> Sum:
    """The log probability that a point keeps every limit."""
    return Sum(*(Term(c.differentiable, LogProbabilityOfFeasibility(*c.limits)) for c in posterior.constraints))


@dataclass(frozen=True)
class Margin:
    """How far a prediction stays below (`side` 1) or above (-1) a limit, after an allowance for its error.

    The allowance is `stds` standard deviations plus `slack`, and at most `cap`.
    """

    side: float
    limit: float
    stds: float
    slack: float = 0.0
    cap: float = math.inf

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        allowance = self.stds * std + self.slack
        value = self.side * (self.limit - mean) - np.minimum(allowance, self.cap)
        return value, np.full(len(mean), -self.side), np.where(allowance < self.cap, -self.stds, 0.0)


def margins(constraint: Marginal, stds: float, slack: float) -> list[Term]:
    """Functions that are not negative where a point is predicted to keep an output's limits. A band stays open."""
    cap, sides = 0.4 * (constraint.limits[1] - constraint.limits[0]), zip((-1.0, 1.0), constraint.limits, strict=True)
    formulas = [Margin(side, limit, stds, slack, cap) for side, limit in sides if math.isfinite(limit)]
    return [Term(constraint.differentiable, formula) for formula in formulas]


@dataclass(frozen=True)
class Penalised(Acquisition):
    """An acquisition less a large constant wherever a prediction breaks a limit (Sasena et al. 2002, section 5).

    The penalty also grows with the breach, so that the search finds the side that is feasible.
    """

    acquisition: Acquisition
    constraints: Sequence[Marginal]

    def values(self, u: Floats) -> Floats:
        breach = np.zeros(len(u))
        for each in self.constraints:
            mean = each.model.predict(u)
            breach += np.maximum(np.maximum(each.limits[0] - mean, mean - each.limits[1]), 0.0)
        # The inverse sinh keeps the order of the values, and brings every one above the penalty.
        return np.asarray(np.arcsinh(self.acquisition.values(u)) - PENALTY * (breach > 0) * (1 + PENALTY * breach))


def log_safety(failure: FailureClassifier) -> Term:
    """A logarithm that falls steeply past the classifier's safe margin.

    The plain probability would not do: no run ever lowers the promise of a region that fails.
    """

    def formula(mean: Floats, std: Floats) -> Derivatives:
        z = _WALL * (mean / std - failure.margin)
        slope = _WALL * hazard(z) / std
        return log_ndtr(z), slope, -slope * mean / std

    return Term(failure, formula)


@dataclass(frozen=True)
class Guarded(Acquisition):
    """An acquisition in logarithms, kept away from failures.

    Its very low values are compressed, or else a sure model with nothing left to offer would outweigh the guard.
    """

    acquisition: Acquisition
    failure: FailureClassifier | None

    @property
    def smooth(self) -> bool:
        return self.acquisition.smooth

    def values(self, u: Floats) -> Floats:
        value = self.acquisition.values(u)
        return _compressed(value) + log_safety(self.failure).values(u) if self.failure else value

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        value, slope = self.acquisition.gradients(u)
        if self.failure is None:
            return value, slope
        safe, by_safe = log_safety(self.failure).gradients(u)
        return _compressed(value) + safe, slope / (1 - np.minimum(value, 0.0) / 3)[:, None] + by_safe


def _compressed(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, 0.0) - 3 * np.log1p(-np.minimum(values, 0.0) / 3))
