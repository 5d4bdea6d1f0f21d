"""The criteria of Watson and Barnes (1995), and maximum variance, as Sasena et al. (2002, section 3) use them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Floats
from ..sampling.repair import sample
from ..surrogates.protocol import Differentiable
from .improvement import ExpectedImprovement, generalised
from .protocol import Acquisition, Derivatives, Logarithm, Situation, Term

_PLACES = 300
"""Random places at which WB3 watches the variance. Its cost grows with their number."""


@dataclass(frozen=True)
class RegionalExtreme:
    """WB2: the expected improvement minus the prediction. `worst` is added, which moves no maximum."""

    best: float
    worst: float = 0.0

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        improvement, by_mean, by_std = ExpectedImprovement(self.best)(mean, std)
        return improvement + self.worst - mean, by_mean - 1, by_std


def log_variance(mean: Floats, std: Floats) -> Derivatives:
    """Maxvar."""
    return 2 * np.log(std), np.zeros(len(mean)), 2 / std


@dataclass(frozen=True, eq=False)
class Surprise(Acquisition):
    """WB3: the greatest variance that is left at the `places` once a point is sampled, negated.

    That is flat wherever a point does not reach the worst place (the paper's figure 2c). A hundredth of the
    mean variance left is added, so that such ties go to the point that teaches most.
    """

    model: Differentiable
    places: Floats

    @cached_property
    def _before(self) -> Floats:
        return self.model.predict(self.places, return_std=True)[1] ** 2

    def values(self, u: Floats) -> Floats:
        """The share of the greatest variance that each point removes."""
        own = self.model.predict(u, return_std=True)[1] ** 2 + self.model.noise**2
        left = np.maximum(self._before - self.model.covariance(u, self.places) ** 2 / own[:, None], 0.0)
        removed = self._before.max() - left.max(axis=1) + 0.01 * (self._before - left).mean(axis=1)
        return np.asarray(removed / self._before.max())


def threshold_bounded(situation: Situation) -> Acquisition:
    """WB1 is the probability of improvement."""
    return generalised(replace(situation, g=0))


def regional_extreme(situation: Situation) -> Acquisition:
    return Term(situation.model, Logarithm(RegionalExtreme(situation.best, situation.worst)))


def minimal_surprise(situation: Situation) -> Acquisition:
    return Surprise(situation.model, sample(situation.problem, _PLACES, situation.rng))


def maximum_variance(situation: Situation) -> Acquisition:
    return Term(situation.model, log_variance)
