"""Kriging models with their weights worked out, for a reader that predicts without this package."""

from typing import Any

import numpy as np

from .enhanced import Enhanced
from .model import KrigingModel
from .patches import Patchwork

_TIE = 1e-12
"""A point on a cut belongs below it. The cut is raised by this much, so that a reader's rounding cannot decide."""


def unrolled_kriging(model: KrigingModel) -> dict[str, Any]:
    """The mean is offset + scale (f beta + k alpha), for the trend's terms f and the correlations k with the rows X."""
    factor = model._factor
    return {"kind": "kriging", **_shared(model), "alpha": factor.alpha, "beta": factor.beta}


def unrolled_patchwork(model: Patchwork) -> dict[str, Any]:
    """A `tree` of cuts, whose leaves have the indices of a patch's `rows` and their weights."""
    return {"kind": "patchwork", **_shared(model._whole), "tree": _node(model, 1)}


def unrolled_enhanced(model: Enhanced) -> dict[str, Any]:
    """As kriging, with a further term: the mean is offset + scale (f beta + k alpha + sum_i a_i (x - X_i) . pulls_i).

    With r the distance from row i in length scales, a_i is exp(-r^2 / 2) for the Gaussian kernel, and for Matern's
    5/3 (1 + s) exp(-s) with s = sqrt(5) r. The deviation is `std` sqrt(1 - |L^-1 c|^2 + |R^-T f - Q^T L^-1 c|^2). There
    c has the correlations k and then, for each pair (i, v) of `observed`, a_i (x_v - X_iv) span_v / lengthscale_v^2.
    L is the Cholesky factor of the observations' correlations, whose diagonal is raised by the share `nugget` for the
    values and `slope_nugget` for the derivatives, and Q R is L^-1 times the trend's terms and their derivatives.
    """
    frame, factor, n = model._frame, model._factor, len(model.y)
    rows, columns = np.nonzero(model._known)
    rows, columns, pulls = model._sloped[rows], frame.numeric[columns], np.zeros(model.X.shape)
    pulls[rows, columns] = factor.alpha[n:] * (frame.span / np.square(model._fitted.lengthscales))[columns]
    own = {"pulls": pulls, "observed": np.column_stack([rows, columns]).tolist(), "slope_nugget": model.slope_nugget}
    return {"kind": "enhanced", **_shared(model), "alpha": factor.alpha[:n], "beta": factor.beta, **own}


def _shared(model: KrigingModel | Enhanced) -> dict[str, Any]:
    frame, fitted = model._frame, model._fitted
    kernel = {key: getattr(fitted, key) for key in ("kernel", "power", "lengthscales", "nugget", "std")}
    placing = {key: getattr(frame, key) for key in ("centre", "span", "offset", "scale")}
    return kernel | placing | {"X": model.X, "categorical": list(frame.levels), "terms": frame.terms.T.tolist()}


def _node(model: Patchwork, node: int) -> dict[str, Any]:
    """A cut sends a point `above` if its `variable` exceeds `cut` or, for a label, equals it."""
    if node not in model._cuts:
        return dict(zip(("rows", "alpha", "beta"), model._weighted(node), strict=True))
    frame, (column, cut) = model._frame, model._cuts[node]
    variable = int(frame.owner[column])
    if variable in frame.levels:
        place = frame.levels[variable][column - int(np.argmax(frame.owner == variable))]
    else:
        place = frame.centre[variable] + cut * model.lengthscales[variable] + _TIE
    return {"variable": variable, "cut": place, "below": _node(model, 2 * node), "above": _node(model, 2 * node + 1)}
