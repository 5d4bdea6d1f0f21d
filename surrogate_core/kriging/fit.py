"""The settings of a kriging model, and the fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import InputError, one_of, whole
from ..base.normal import NORMAL_95
from ..base.thinning import near_repeats
from .checks import as_points, as_values, by_name, check_alignment, column_names
from .cross_validation import cross_validate
from .frame import TRENDS, Frame
from .kernels import KERNELS
from .likelihood import LEAST_NUGGET, PRIOR_SCATTER, ROUNDING, Likelihood, Trial
from .model import Hyperparameters, KrigingModel
from .newton import descend
from .selection import AUTO_KERNELS, SMALL, choose_kernel, choose_nugget, choose_trend

RETUNE = 1.04  # growth of the data after which a refit tunes the length scales again
RECHOOSE = 1.2  # and after which it chooses the kernel and the trend again
CROWDED = 0.05  # share of the usual spacing of the rows within which one nearly repeats another


@dataclass(frozen=True)
class Kriging:
    """How to fit a kriging model to your own arrays. The defaults choose the kernel and the trend from the data.

    Args:
        kernel: "auto", "gaussian", "matern52", "matern32", "exponential" or "power-exponential".
        trend: "auto", "constant", "linear" or "quadratic".
        noisy: Whether to fit a nugget, so that the model smooths the data instead of interpolating it.
        categorical: The columns whose numbers are labels without an order.
        method: "likelihood" or "cross-validation".
        rough: Whether to fit a nugget if the data asks for one, though it is not known to be noisy.
    """

    kernel: str = "auto"
    trend: str = "auto"
    noisy: bool = False
    categorical: Sequence[int] = ()
    method: str = "likelihood"
    rough: bool = False

    def __post_init__(self) -> None:
        one_of(self.kernel, "kernel", ("auto", *KERNELS))
        one_of(self.trend, "trend", ("auto", *TRENDS))
        one_of(self.method, "method", ("likelihood", "cross-validation"))
        if np.ndim(self.categorical) != 1:
            raise InputError("categorical", f"got {self.categorical!r}", "Give a list of column numbers, like [0, 2].")
        object.__setattr__(self, "categorical", tuple(sorted({whole(i, "categorical", 0) for i in self.categorical})))

    def fit(self, X: ArrayLike, y: ArrayLike, start: KrigingModel | Mapping[str, Any] | None = None) -> KrigingModel:
        """The model of the values y (n,) at the points X (n, d), in any units.

        If X is a data frame, the model keeps the names of its columns and reads later frames by them.

        `start` is an earlier model of much the same data, or its `hyperparameters`. They are kept until the data
        has grown by 4% or surprises them, and then tuned from where they are.
        """
        columns = column_names(X)
        points = as_points(by_name(X, columns))
        check_alignment(X, y)
        if len(points) == 0:
            raise InputError("X", "there are no rows", "Give at least one point.")
        values = as_values(y, len(points))
        if max(self.categorical, default=0) >= points.shape[1]:
            raise InputError("categorical", f"X has only {points.shape[1]} columns", "Count columns from 0.")
        earlier = self._earlier(start, points.shape[1])
        if earlier and earlier.columns and columns and earlier.columns != columns:
            earlier = None  # Its length scales are those of other variables.
        kept = self._keep(points, values, earlier, start) if earlier else None
        model = kept or self._tune_uncrowded(points, values, earlier)
        return model if model.columns == columns else replace(model, _fitted=replace(model._fitted, columns=columns))

    @property
    def predict(self) -> NoReturn:
        """Those who know scikit-learn look for it here."""
        raise AttributeError("Kriging holds settings only. Use what fit returns: Kriging().fit(X, y).predict(X_new)")

    def _frame(self, X: Floats, y: Floats) -> Frame:
        return Frame.around(X, y, self.categorical)

    @property
    def _scatter(self) -> float:
        return PRIOR_SCATTER

    def _tune_uncrowded(self, X: Floats, y: Floats, earlier: Hyperparameters | None) -> KrigingModel:
        """Crowded rows are left out of the tuning, unless they show roughness, which no other rows can."""
        whole = self._tune(X, y, earlier) if self.rough else None
        if whole and whole.rough:
            return whole
        return self._tune_apart(X, y, earlier) or whole or self._tune(X, y, earlier)

    def _tune_apart(self, X: Floats, y: Floats, earlier: Hyperparameters | None) -> KrigingModel | None:
        """The model of all rows, tuned without the near repeats that an optimiser leaves, if it can predict them.

        Each would reward a smaller process variance, and so length scales far too short for the rest of the space.
        """
        n, d = X.shape
        if self.noisy or n < 2 * d + 4:
            return None
        crowded = near_repeats(self._frame(X, y).embed(X), d, CROWDED)
        if not 0.1 * n < crowded.sum() < n - d - 2:
            return None
        apart = replace(self, rough=False)._tune(X[~crowded], y[~crowded], earlier)
        mean, std = apart.predict(X[crowded], return_std=True)
        if not apart._fitted.tuned or (abs(mean - y[crowded]) > 5 * std).any():
            return None
        return KrigingModel(X, y, apart._frame, replace(apart._fitted, tuned=n))

    def _earlier(self, start: KrigingModel | Mapping[str, Any] | None, d: int) -> Hyperparameters | None:
        """The hyperparameters of `start`, if they suit these settings."""
        if start is None:
            return None
        try:
            earlier = start._fitted if isinstance(start, KrigingModel) else Hyperparameters.from_dict(start)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError("start", f"got {start!r:.60}", "Give an earlier model, or its hyperparameters.") from None
        suits = earlier.kernel in self._kernels and self.trend in ("auto", earlier.trend)
        return earlier if suits and len(earlier.lengthscales) == d and earlier.tuned > 0 else None

    @property
    def _kernels(self) -> Sequence[str]:
        return AUTO_KERNELS if self.kernel == "auto" else (self.kernel,)

    def _keep(self, X: Floats, y: Floats, earlier: Hyperparameters, start: object) -> KrigingModel | None:
        """The model under the earlier hyperparameters, unless it is time to tune them."""
        if not earlier.tuned <= len(y) <= RETUNE * earlier.tuned or (
            earlier.nugget > 1.1 * ROUNDING and not (self.noisy or self.rough)
        ):
            return None
        if isinstance(start, KrigingModel) and self._continues(start, X, y):
            model = start.condition(X[len(start.y) :], y[len(start.y) :])
        else:
            model = KrigingModel(X, y, self._frame(X, y).with_trend(earlier.trend, X), earlier)
        std = math.sqrt(model._factor.variance) * model._frame.scale * earlier.calibration
        return model if 0.9 < std / earlier.std < 1.1 else None

    def _continues(self, start: KrigingModel, X: Floats, y: Floats) -> bool:
        """Whether the data is that of `start` with rows added, and with no new category."""
        n, levels = len(start.y), start._frame.levels
        same = tuple(levels) == self.categorical and np.array_equal(X[:n], start.X) and np.array_equal(y[:n], start.y)
        return same and all(np.isin(X[n:, column], seen).all() for column, seen in levels.items())

    def _tune(self, X: Floats, y: Floats, earlier: Hyperparameters | None) -> KrigingModel:
        n, frame = len(y), self._frame(X, y)
        trend = "constant" if self.trend == "auto" else self.trend
        noisy = self.noisy or _repeats_disagree(frame.embed(X), y / frame.scale)
        kernel, rough = earlier.kernel if earlier else self._kernels[0], self.rough and not noisy
        likelihood = Likelihood(frame.with_trend(trend, X), X, y, kernel, noisy, rough, self._scatter)
        if n < 3 or np.ptp(y) <= 1e-9 * frame.scale:
            return _uninformed(likelihood, trend)
        start = None
        if earlier and (earlier.nugget > 1.1 * ROUNDING) <= (noisy or rough):
            start = likelihood.pack(np.log(earlier.lengthscales / frame.span), earlier.nugget, earlier.power)
        if earlier and start is not None and earlier.chosen <= n <= RECHOOSE * earlier.chosen:
            trend, chosen = earlier.trend, earlier.chosen
            trial = descend(Trial(replace(likelihood, frame=frame.with_trend(trend, X)), start))
            trial = choose_nugget(trial) if rough and n <= SMALL else trial
        else:
            trial, chosen = choose_kernel(likelihood, self._kernels, start), n
            if self.trend == "auto":
                trial, trend = choose_trend(trial)
        if self.method == "cross-validation":
            trial = cross_validate(trial)
        return _model(trial, trend, chosen)


def _repeats_disagree(coordinates: Floats, y: Floats) -> bool:
    """Whether some point occurs twice with different values, which no interpolating model can follow."""
    order = np.argsort(coordinates @ np.sqrt(np.arange(2.0, coordinates.shape[1] + 2) + np.pi))
    together = abs(np.diff(coordinates[order], axis=0)).max(axis=1) < 1e-9
    return bool((abs(np.diff(y[order]))[together] > 1e-4).any())


def _uninformed(likelihood: Likelihood, trend: str) -> KrigingModel:
    """The prior's model, for data that says nothing about the length scales."""
    frame = likelihood.frame
    scales = tuple((math.exp(likelihood.typical - 0.5) * frame.span).tolist())
    nugget = 1e-2 if likelihood.noisy else 1e3 * LEAST_NUGGET
    fitted = Hyperparameters(likelihood.kernel, trend, scales, nugget, 2.0, frame.scale, 1.0, tuned=0, chosen=0)
    return KrigingModel(likelihood.X, likelihood.y, frame, fitted)


def _model(trial: Trial, trend: str, chosen: int) -> KrigingModel:
    likelihood, frame = trial.likelihood, trial.likelihood.frame
    scales = tuple(trial.lengthscales.tolist())
    calibration = _calibration(trial)
    std = math.sqrt(trial.factor.variance) * frame.scale * calibration
    fitted = Hyperparameters(
        likelihood.kernel, trend, scales, trial.nugget, trial.power, std, calibration, len(likelihood.y), chosen
    )
    return KrigingModel(likelihood.X, likelihood.y, frame, fitted, trial.factor.L)


def _calibration(trial: Trial) -> float:
    """The factor on the most likely standard deviation that makes 95% intervals hold.

    It scales the leave-one-out errors to a standard normal size, judged by their root mean square and by their
    95th percentile. Those errors are too kind, as the same rows tuned the model: more so with few rows for each
    hyperparameter, and with the Gaussian kernel. The allowance for that was measured on 19 public functions.
    """
    likelihood, factor = trial.likelihood, trial.factor
    errors = np.sort(abs(factor.alpha) / np.sqrt(trial.precision_diagonal() * factor.variance))
    n = len(errors)
    size = math.sqrt(math.sqrt(errors @ errors / n) * errors[round(0.95 * (n - 1))] / NORMAL_95)
    rough = likelihood.rough and trial.nugget * factor.variance > ROUNDING
    smooth = likelihood.kernel == "gaussian" and not (likelihood.noisy or rough)
    return max(size, 0.1) * ((1.2 if smooth else 1.0) + min(4 * (likelihood.d + 1) / n, 2.0))
