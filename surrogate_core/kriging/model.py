"""A fitted kriging model."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import InputError
from .checks import as_points, as_values, by_name, check_alignment
from .factor import Factor, cholesky, doubt_share, extend, solve
from .frame import Frame
from .kernels import KERNELS, Kernel

FORMAT = 1
"""The version of what `to_dict` writes."""
CHUNK = 2**18  # correlations held at a time while predicting
ROUGH_FROM = 2e-3  # the noise, as a share of the spread of y, up to which a model counts as interpolating


@dataclass(frozen=True)
class Hyperparameters:
    """All that a fit finds, and what a later fit needs to know about it."""

    kernel: str
    trend: str
    lengthscales: tuple[float, ...]  # in the units of X
    nugget: float  # the variance of the noise over that of the process
    power: float  # the exponent of the power-exponential kernel
    std: float  # of the process, in the units of y
    calibration: float  # std over its most likely value
    tuned: int  # rows when the length scales were last tuned
    chosen: int  # rows when the kernel and the trend were last chosen
    columns: tuple[str, ...] = ()  # the names of the variables, if X had any

    def to_dict(self) -> dict[str, Any]:
        data = asdict(self) | {"lengthscales": list(self.lengthscales), "columns": list(self.columns)}
        return {key: value for key, value in data.items() if key != "columns" or value}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        scales, columns = tuple(map(float, data["lengthscales"])), tuple(map(str, data.get("columns", ())))
        if columns and len(set(columns)) != len(scales):
            raise ValueError("its columns do not suit its length scales")
        return cls(**{**data, "lengthscales": scales, "columns": columns})


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """What `Kriging.fit` returns. It never changes; points and values are in the units of the data."""

    X: Floats = field(repr=False)
    y: Floats = field(repr=False)
    _frame: Frame = field(repr=False)
    _fitted: Hyperparameters
    _L: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.X.flags.writeable = self.y.flags.writeable = False

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """A small dict of plain data, which `Kriging.fit` takes as `start`."""
        return self._fitted.to_dict()

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the variables, by which data frames are read. It is empty if X had no names."""
        return self._fitted.columns

    @property
    def lengthscales(self) -> Floats:
        """One for each variable, in its units. Two levels of a categorical variable lie at distance 1."""
        return np.array(self._fitted.lengthscales)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, which `predict` leaves out."""
        return float(self._fitted.std / self._fitted.calibration * np.sqrt(self._fitted.nugget))

    @property
    def rough(self) -> bool:
        """Whether the model smooths its data by more than rounding."""
        return bool(self._fitted.tuned) and self.noise > ROUGH_FROM * self._frame.scale

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean (m,) at the points X (m, d) and, if asked for, its standard deviation (m,)."""
        points = self._points(X)
        mean, std = np.empty(len(points)), np.empty(len(points))
        size = max(CHUNK // len(self.y), 256)
        for first in range(0, len(points), size):
            rows = slice(first, first + size)
            k, F = self._kernel.correlate(self._place(points[rows]), self._Z)[0], self._frame.trend(points[rows])
            mean[rows] = self._mean(k, F)
            if return_std:
                std[rows] = self._std(*self._factor.whiten(k, F))
        return (mean, std) if return_std else mean

    def gradients(self, X: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean and standard deviation (m,), and their gradients (m, d), which are 0 for categorical variables."""
        points, factor = self._points(X), self._factor
        Z, F = self._place(points), self._frame.trend(points)
        k, G = self._kernel.correlate(Z, self._Z)
        known, trend = self._factor.whiten(k, F)
        std = self._std(known, trend)
        by_k = solve(factor.L, known + factor.Q @ trend, transposed=True).T
        by_terms = solve(factor.R.T, trend, transposed=True).T
        dmean = self._slope(points, Z, G * factor.alpha, factor.beta) * self._frame.scale
        dstd = self._slope(points, Z, -G * by_k, by_terms) * (self._fitted.std / std * self._fitted.std)[:, None]
        return self._mean(k, F), std, dmean, dstd

    def covariance(self, A: ArrayLike, B: ArrayLike) -> Floats:
        """The covariance (len(A), len(B)) between predictions, given the data."""
        (known_a, trend_a), (known_b, trend_b) = (
            self._factor.whiten(self.correlation(points, self.X), self._frame.trend(self._points(points)))
            for points in (A, B)
        )
        return self._fitted.std**2 * (self.correlation(A, B) - known_a.T @ known_b + trend_a.T @ trend_b)

    def correlation(self, A: ArrayLike, B: ArrayLike) -> Floats:
        """The kernel (len(A), len(B)): the correlation before any data."""
        return self._kernel.correlate(self._place(self._points(A)), self._place(self._points(B)))[0]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row as predicted from the others (Dubrule 1983): the mean, and the standard deviation with noise."""
        diagonal = np.maximum(self._factor.precision_diagonal(), 1e-12)
        return self.y - self._frame.scale * self._factor.alpha / diagonal, self._fitted.std / np.sqrt(diagonal)

    def condition(self, X: ArrayLike, y: ArrayLike | None = None) -> "KrigingModel":
        """The model with more rows and the same hyperparameters, at a cost of O(n^2) a row.

        Without y the rows take their predicted values: the mean stays, and the uncertainty near them goes.
        """
        points = self._points(X)
        if len(points) == 0:
            return self
        check_alignment(X, y)
        values = self.predict(points) if y is None else as_values(y, len(points))
        L = extend(self._factor.L, self._kernel, np.vstack([self._Z, self._place(points)]), self._fitted.nugget)
        return KrigingModel(np.vstack([self.X, points]), np.append(self.y, values), self._frame, self._fitted, L)

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, fit for JSON."""
        data = {"X": self.X.tolist(), "y": self.y.tolist(), "frame": self._frame.to_dict()}
        return {"kind": "kriging", "format": FORMAT, "hyperparameters": self.hyperparameters, **data}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The model that `to_dict` described."""
        try:
            if data["format"] != FORMAT:
                raise ValueError(f"its format is {data['format']!r}, and this version reads {FORMAT}")
            frame, fitted = Frame.from_dict(data["frame"]), Hyperparameters.from_dict(data["hyperparameters"])
            X = as_points(data["X"], len(frame.span))
            model = cls(X, as_values(data["y"], len(X)), frame, fitted)
            if fitted.kernel not in KERNELS or len(fitted.lengthscales) != X.shape[1]:
                raise ValueError("its hyperparameters do not suit it")
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError("model", f"not a kriging model ({error!r})", "Give what to_dict() returned.") from None
        return model

    @cached_property
    def _kernel(self) -> Kernel:
        return KERNELS[self._fitted.kernel](self._fitted.power)

    @cached_property
    def _stretch(self) -> Floats:
        return self._frame.stretch(self.lengthscales)

    @cached_property
    def _Z(self) -> Floats:
        return self._place(self.X)

    @cached_property
    def _factor(self) -> Factor:
        L = cholesky(self._kernel, self._Z, self._fitted.nugget)[0] if self._L is None else self._L
        return Factor.of(L, self._frame.trend(self.X), (self.y - self._frame.offset) / self._frame.scale)

    def _points(self, X: ArrayLike) -> Floats:
        return as_points(by_name(X, self.columns), self.X.shape[1])

    def _place(self, points: Floats) -> Floats:
        return self._frame.embed(points) * self._stretch

    def _mean(self, k: Floats, F: Floats) -> Floats:
        return self._frame.offset + self._frame.scale * (F @ self._factor.beta + k @ self._factor.alpha)

    def _std(self, known: Floats, trend: Floats) -> Floats:
        return self._fitted.std * doubt_share(known, trend)

    def _slope(self, points: Floats, Z: Floats, weighted: Floats, by_terms: Floats) -> Floats:
        """The gradient of a weighted sum of correlations and trend terms."""
        frame = self._frame
        slope = frame.trend_slope(points, by_terms) if len(self._factor.beta) > 1 else np.zeros(points.shape)
        pulled = self._kernel.pull(weighted, Z, self._Z) * self._stretch
        slope[:, frame.numeric] += pulled[:, : len(frame.numeric)] * frame.rate(points)[..., frame.numeric]
        return slope
