"""The functions of formulas that reduce a curve to a number. Each is exact for straight lines between the points."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..base.curve import Curve


@dataclass(frozen=True)
class Reduction:
    """A step of a formula that takes a curve and `nin - 1` numbers. It gives NaN where there is no such value."""

    name: str
    function: Callable[..., Any]
    nin: int
    example: str

    def __call__(self, curve: Curve, *numbers: Any) -> float:
        return float(self.function(curve, *numbers)) if len(curve) else math.nan


def _integral(curve: Curve) -> float:
    return float(np.diff(curve.abscissae) @ (curve.values[1:] + curve.values[:-1]) / 2)


def _crossing(curve: Curve, level: float) -> float:
    """The first place at which the curve reaches the level, from either side."""
    x, gaps = curve.abscissae, curve.values - level
    reached = np.flatnonzero((np.sign(gaps) != np.sign(gaps[0])) | (gaps == 0))
    if not len(reached):
        return math.nan
    i = reached[0]
    return float(x[i] if gaps[i] == 0 else x[i - 1] + (x[i] - x[i - 1]) * gaps[i - 1] / (gaps[i - 1] - gaps[i]))


REDUCTIONS = {
    each.name: each
    for each in (
        Reduction("max", lambda curve: curve.values.max(), 1, "max(voltage)"),
        Reduction("min", lambda curve: curve.values.min(), 1, "min(voltage)"),
        Reduction("mean", lambda curve: np.divide(_integral(curve), np.ptp(curve.abscissae)), 1, "mean(voltage)"),
        Reduction("integral", _integral, 1, "integral(voltage)"),
        Reduction("at", Curve.at, 2, "at(voltage, 0.5)"),
        Reduction("crossing", _crossing, 2, "crossing(voltage, 0.9)"),
    )
}


def pointwise(function: np.ufunc, arguments: Collection[Any]) -> Curve:
    """A function of curves and numbers, at all the curves' points within the range that they share."""
    grids = [each.abscissae for each in arguments if isinstance(each, Curve)]
    if all(np.array_equal(grid, grids[0]) for grid in grids):
        return Curve(grids[0], function(*(each.values if isinstance(each, Curve) else each for each in arguments)))
    if not all(map(len, grids)):
        return Curve(np.empty(0), np.empty(0))
    x = reduce(np.union1d, grids)
    x = x[(x >= max(grid[0] for grid in grids)) & (x <= min(grid[-1] for grid in grids))]
    return Curve(x, function(*(each.at(x) if isinstance(each, Curve) else each for each in arguments)))
