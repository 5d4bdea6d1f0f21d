"""Variants of a fit or of a model, for the rest of the core. They are no part of the public interface."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..base.arrays import Floats, Mask
from .factor import extend, solve
from .fit import Kriging
from .frame import Frame
from .likelihood import LEAST_NUGGET, Likelihood
from .model import Hyperparameters, KrigingModel

FEW_ROWS = 50
"""Up to here a fresh fit is cheap, and length scales that few rows suggested are a trap for later fits."""


def retune(
    kriging: Kriging, X: Floats, y: Floats, start: Mapping[str, Any] | None, how: Literal["tune", "choose", "apart"]
) -> KrigingModel:
    """For data that has changed and not just grown: "tune" from `start`, or also "choose" the kernel and trend.

    "apart" chooses too, without the crowded rows if the others predict them, and starts afresh on few rows.
    """
    apart = how == "apart"
    earlier = None if apart and len(y) <= FEW_ROWS else kriging._earlier(start, X.shape[1])
    earlier = earlier and replace(earlier, chosen=len(y) if how == "tune" else 0)
    return (kriging._tune_uncrowded if apart else kriging._tune)(X, y, earlier)


def untuned(kriging: Kriging, X: Floats, y: Floats, start: Mapping[str, Any] | None) -> KrigingModel:
    """The model under earlier hyperparameters, which costs one factorisation. Without any, it is fitted."""
    if (earlier := kriging._earlier(start, X.shape[1])) is None:
        return kriging.fit(X, y)
    return KrigingModel(X.copy(), y, kriging._frame(X, y).with_trend(earlier.trend, X), earlier)


def assumed(kriging: Kriging, X: Floats, y: Floats, length: float, std: float) -> KrigingModel:
    """The model of too few rows for a fit, with one length scale and a standard deviation that are known otherwise."""
    nugget = 1e-2 if kriging.noisy else 1e3 * LEAST_NUGGET
    fitted = Hyperparameters("matern52", "constant", (length,) * X.shape[1], nugget, 2.0, std, 1.0, tuned=0, chosen=0)
    return KrigingModel(X.copy(), y, Frame.around(X, y, kriging.categorical), fitted)


def uncalibrated(model: KrigingModel) -> KrigingModel:
    """The model with its most likely variance, in place of the wider one whose intervals cover 95%."""
    fitted = model._fitted
    return replace(model, _fitted=replace(fitted, std=fitted.std / fitted.calibration, calibration=1.0))


def restricted(model: KrigingModel, rows: Mask) -> KrigingModel:
    """The model of some of its rows, under the same hyperparameters."""
    return replace(model, X=model.X[rows], y=model.y[rows], _L=None)


def standard_errors(model: KrigingModel, values: Floats) -> Floats:
    """The leave-one-out errors (n, k) of other values (n, k) at the model's rows, for a process of variance 1."""
    errors, diagonal = model._factor.cross_errors(values)
    return np.asarray(errors * np.sqrt(diagonal)[:, None])


def log_evidence(model: KrigingModel, values: Floats) -> Floats:
    """The log probability (k,) of values (n, k) at the model's rows, under its correlations and with their prior.

    The variance is integrated out, and the trend's slopes have a normal prior of their own size. So models with
    different trends compare, and with the Jacobian added, so do transforms.
    """
    factor, frame, fitted = model._factor, model._frame, model._fitted
    white = solve(factor.L, values - values.mean(axis=0))
    along = factor.Q.T @ white
    squares = ((white - factor.Q @ along) ** 2).sum(axis=0) + 1e-24 * values.var(axis=0) + 1e-300
    volume = np.log(factor.L.diagonal()).sum() + np.log(abs(factor.R.diagonal())).sum()
    evidence = math.lgamma(factor.freedom / 2) - factor.freedom / 2 * np.log(np.pi * squares) - volume
    if len(slopes := solve(factor.R.T, along, transposed=True)[1:]):
        evidence -= len(slopes) / 2 * (1 + np.log(2 * np.pi * ((slopes**2).mean(axis=0) + 1e-300)))
    likelihood = Likelihood(frame, model.X, model.y, fitted.kernel, False, True)
    t = likelihood.pack(np.log(model.lengthscales / frame.span), max(fitted.nugget, LEAST_NUGGET), fitted.power)
    return np.asarray(evidence - likelihood.prior(t)[0])


def freedom(model: KrigingModel) -> int:
    """The degrees of freedom of the model's variance."""
    return model._factor.freedom


def pinned(model: KrigingModel, point: Floats, doubt: float = 1.0) -> KrigingModel:
    """The model that takes its own mean at `point` (d,) as exact, so that its doubt is that of a difference from it."""
    Z = np.vstack([model._Z, model._place(point[None])])
    L = extend(model._factor.L, model._kernel, Z, max(1e-3 * model._fitted.nugget, LEAST_NUGGET))
    X, y = np.vstack([model.X, point]), np.append(model.y, model.predict(point[None]))
    fitted = replace(model._fitted, std=model._fitted.std * doubt, calibration=model._fitted.calibration * doubt)
    return replace(model, X=X, y=y, _L=L, _fitted=fitted)
