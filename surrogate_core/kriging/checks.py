"""Checks on arrays that come from a user."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import InputError


def as_points(X: ArrayLike, width: int | None = None) -> Floats:
    """`X` as a finite (m, d) array. A flat list is one point, or many values of a single variable."""
    points = _finite(X, "X")
    if points.ndim < 2:
        points = points.reshape(-1, 1) if width in (None, 1) else points.reshape(1, -1)
    if points.ndim != 2 or points.shape[1] == 0 or width not in (None, points.shape[1]):
        raise InputError(
            "X", f"expected shape (points, {width or 'variables'}), got {np.shape(X)}", "Give a row a point."
        )
    return points


def as_values(y: ArrayLike, count: int) -> Floats:
    """`y` as a finite (count,) array."""
    values = _finite(y, "y")
    if values.shape not in ((count,), (count, 1)) and not values.size == count == 1:
        raise InputError(
            "y",
            f"expected shape ({count},), got {values.shape}",
            "Give a value for each row of X, and one output a model.",
        )
    return values.reshape(count)


def _finite(data: ArrayLike, place: str) -> Floats:
    try:
        array = np.array(data, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            place, f"expected an array of numbers ({error})", "Give categories as numeric codes."
        ) from None
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise InputError(place, f"row {row} holds NaN or infinity", "Leave out the rows of failed runs.")
    return array
