"""Generalised expected improvement (Schonlau 1997; Sasena et al. 2002, eq. 3), in logarithms (Ament et al. 2023).

E(I^g) = std^g h_g(u), with u = (best - mean) / std and h_g(u) the integral of t^g phi(t - u) over t > 0. The
published sum cancels for u < 0. Here h_g is Phi(u) times the ratios r_k = h_k / h_(k-1), which obey
r_(k+1) = u + k / r_k. That is stable upwards for u near or above 0, and downwards below.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..base.arrays import Floats
from ..base.normal import hazard
from .protocol import Acquisition, Derivatives, Situation, Term


def log_moment(u: Floats, g: int) -> tuple[Floats, Floats]:
    """log h_g(u), and its derivative."""
    if g == 0:
        return log_ndtr(u), hazard(u)
    if g == 1:
        far = np.maximum(-u, 1.0)
        ratio = np.where(u > -1e3, u + hazard(u), 1 / (far + 2 / far))
        return log_ndtr(u) + np.log(ratio), 1 / ratio
    ratios, upwards = np.empty((g, len(u))), u > -5 / math.sqrt(g)
    ratios[:, upwards], ratios[:, ~upwards] = _upwards(u[upwards], g), _downwards(u[~upwards], g)
    return log_ndtr(u) + np.log(ratios).sum(axis=0), g / ratios[-1]


def _upwards(u: Floats, g: int) -> list[Floats]:
    ratios: list[Floats] = [u + hazard(u)]
    for k in range(1, g):
        ratios.append(u + k / ratios[-1])
    return ratios


def _downwards(u: Floats, g: int) -> list[Floats]:
    top = 9 * g + 10 if len(u) else g
    ratios: list[Floats] = [(2 * top + 1) / (np.hypot(u, math.sqrt(4 * top + 2)) - u)]
    for k in range(top, 0, -1):
        ratios.append(k / (ratios[-1] - u))
    return ratios[: -g - 1 : -1]


@dataclass(frozen=True)
class LogExpectedImprovement:
    """log E(max(best - Y, 0)^g). A greater g searches more widely; g = 0 is the probability of improvement."""

    best: float
    g: int = 1

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        u = (self.best - mean) / std
        value, slope = log_moment(u, self.g)
        return value + self.g * np.log(std), -slope / std, (self.g - u * slope) / std


@dataclass(frozen=True)
class ExpectedImprovement:
    """The expected improvement itself (Jones, Schonlau and Welch 1998)."""

    best: float

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        u = (self.best - mean) / std
        below, density = ndtr(u), np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)
        return std * (u * below + density), -below, density


@dataclass(frozen=True)
class LogAugmentedExpectedImprovement:
    """The logarithm of the expected improvement times 1 - noise / hypot(std, noise) (Huang et al. 2006).

    The factor keeps a noisy search from repeating a design whose mean is known better than another run could tell.
    """

    best: float
    noise: float

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        value, by_mean, by_std = LogExpectedImprovement(self.best)(mean, std)
        total = np.hypot(std, self.noise)
        factor = 2 * np.log(std) - np.log(total) - np.log(total + self.noise)
        return value + factor, by_mean, by_std + 2 / std - std / total * (1 / total + 1 / (total + self.noise))


def cooled(iteration: int) -> int:
    """The g of Sasena's cooling schedule (table 1) at an iteration, counted from 1."""
    return next((g for last, g in ((4, 20), (9, 10), (19, 5), (24, 2), (34, 1)) if iteration <= last), 0)


def generalised(situation: Situation) -> Acquisition:
    return Term(situation.model, LogExpectedImprovement(situation.best, situation.g))


def cooling(situation: Situation) -> Acquisition:
    return generalised(replace(situation, g=cooled(situation.step + 1)))
