"""A kriging model's weights, applied to other values at its rows. The symbols are those of the `kriging` package."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...base.arrays import Floats
from ...kriging import KrigingModel
from ...kriging.factor import Factor, cholesky, solve
from ...kriging.frame import Frame
from ...kriging.kernels import KERNELS


@dataclass(frozen=True, eq=False)
class Smoother:
    """Its variances, and the `nugget`, are shares of the variance of the model's process."""

    model: KrigingModel
    frame: Frame
    factor: Factor
    nugget: float

    @classmethod
    def of(cls, model: KrigingModel) -> Self:
        fitted, frame = model.hyperparameters, Frame.from_dict(model.to_dict()["frame"])
        Z = frame.embed(model.X) * frame.stretch(model.lengthscales)
        L, _, nugget = cholesky(KERNELS[fitted["kernel"]](fitted["power"]), Z, fitted["nugget"])
        return cls(model, frame, Factor.of(L, frame.trend(model.X), model.y), nugget)

    def predict(self, u: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The means (k, c) of values (n, c) at the points u, and their variance (k,)."""
        factor = self.factor
        known = solve(factor.L, self.model.correlation(u, self.model.X).T)
        trend = solve(factor.R.T, self.frame.trend(u).T) - factor.Q.T @ known
        mean = (known + factor.Q @ trend).T @ solve(factor.L, np.ascontiguousarray(values))
        return mean, np.maximum(1 - (known**2).sum(axis=0) + (trend**2).sum(axis=0), 1e-16)

    def cross_errors(self, values: Floats) -> tuple[Floats, Floats]:
        """The leave-one-out errors (n, c) of values (n, c), and their variance (n,), with the nugget."""
        errors, precision = self.factor.cross_errors(values)
        return errors, 1 / precision
