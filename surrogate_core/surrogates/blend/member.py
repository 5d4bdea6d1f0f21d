"""One Gaussian process of a blend, as a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Floats
from ...kriging.factor import solve
from ..transforms import Transform
from .tuning import Fit


@dataclass(frozen=True, eq=False)
class Member:
    """`inflation` is the factor by which its real errors exceed those that its own tuned formulas give."""

    name: str
    fit: Fit
    weight: float = 1.0
    inflation: float = 1.0

    @property
    def transform(self) -> Transform:
        return self.fit.data.transforms[self.fit.transform]

    def latent(self, u: Floats, with_std: bool = False) -> tuple[Floats, Floats]:
        """The mean and, if asked for, the standard deviation after the member's transform."""
        fit, factor = self.fit, self.fit.factor
        k = fit.kernel.correlate(fit.t, u, fit.data.u)
        mean = self._z.mean() + factor.beta[0] + k @ factor.alpha
        if not with_std:
            return mean, np.zeros(len(u))
        known = solve(factor.L, k.T)
        trend = 1 / factor.R[0, 0] - factor.Q[:, 0] @ known
        share = fit.kernel.variance(fit.t, u) - np.einsum("ij,ij->j", known, known) + trend**2
        return mean, self.inflation * np.sqrt(factor.variance * np.maximum(share, 1e-16))

    def predict(self, u: Floats, with_std: bool = False) -> tuple[Floats, Floats]:
        return self._back(*self.latent(u, with_std))

    def noise(self, u: Floats) -> Floats:
        """The standard deviation (k,) of the noise. After a logarithm it grows with the value."""
        fit = self.fit
        scatter = fit.kernel.scatter(fit.kernel.variance(fit.t, u))
        return np.asarray(np.sqrt(fit.noise_variance * scatter) * self.transform.slope(self.latent(u)[0]))

    def leave_one_out(self, inflation: Floats | float | None = None) -> tuple[Floats, Floats]:
        """Each row as predicted from the others, with inflated errors."""
        by = self.inflation if inflation is None else inflation
        factor, diagonal = self.fit.factor, self.fit.precision_diagonal
        return self._back(self._z - by * factor.alpha / diagonal, by * np.sqrt(factor.variance / diagonal))

    @cached_property
    def _z(self) -> Floats:
        return self.transform.forward(self.fit.data.y)

    def _back(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """In the output's units: the median, and a quarter of the width of the interval of two deviations."""
        back = self.transform.backward
        return back(mean), abs(back(mean + 2 * std) - back(mean - 2 * std)) / 4 if self.transform.side else std
