"""Landmark registration (Kneip and Gasser 1992): a monotone map of the abscissa that lines up the curves' features."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...base.arrays import Floats
from ...base.thinning import thinned
from ...kriging.factor import BLOCK
from .landmarks import landmarks
from .sampled import evenly

ENDS = ("fixed", "shift", "stretch")
"""Beyond its outer landmarks a curve keeps its ends in place, moves with them, or stretches as it does within them."""
SHOULDER = 2.0
"""Widths from a feature's centre to the knots beside it, which is within its upper half."""
_FAR = 1e4
"""A factor that puts a knot beyond every place."""
_APART = 1e-6
"""The least gap between knots, as a share of the axis."""
_WITNESSES, _FINER = 20, 1.5
"""The aligned grid follows the places of so many rows, and is this much finer, since it serves them all."""


@dataclass(frozen=True)
class Form:
    """How curves are prepared for their principal components. Without a `feature` they are not registered."""

    log: bool = False
    feature: str = ""
    count: int = 1
    widths: bool = False
    """Whether the features are brought to one width, as well as to one place."""
    ends: str = "fixed"

    def marks(self, axis: Floats, values: Floats) -> Floats:
        """The numbers (n, m) that set each curve's warp."""
        return landmarks(axis, values, self.feature, self.count)[:, : self.count * (1 + self.widths)]

    def knots(self, marks: Floats) -> Floats:
        """The ascending places between which the warps of these marks (k, m) are straight."""
        inner = marks[:, : self.count]
        if self.widths:
            half = SHOULDER * np.exp(np.minimum(marks[:, self.count :], 0.0))
            inner = np.sort(np.hstack([inner - half, inner + half]), axis=1)
        anchored = self.ends == "fixed" or (self.ends == "stretch" and not self.widths)
        inner = np.clip(inner, 0.0, 1.0) if anchored else inner
        inner = np.maximum.accumulate(inner, axis=1) + _APART * np.arange(1, inner.shape[1] + 1)
        first, last = inner[:, :1], inner[:, -1:]
        if self.ends == "shift":
            return np.hstack([first - _FAR, inner, last + _FAR])
        if anchored:
            return np.hstack(
                [0 * first, inner, np.maximum(last + _APART, 1.0) if self.ends == "fixed" else last * _FAR]
            )
        return np.hstack([first - _FAR * (inner[:, 1:2] - first), inner, last + _FAR * (last - inner[:, -2:-1])])


@dataclass(frozen=True, eq=False)
class Warp:
    """The passage between the curves' own `axis` (p,) and the `grid` (q,) on which their marks are the `usual` (m,)."""

    form: Form
    axis: Floats
    usual: Floats
    grid: Floats

    @classmethod
    def of(cls, form: Form, axis: Floats, marks: Floats) -> Self:
        usual = marks.mean(axis=0)
        some = [*thinned(np.arange(len(marks)), _WITNESSES), *marks.argmin(axis=0), *marks.argmax(axis=0)]
        pooled = np.unique(cls(form, axis, usual, axis).onto(marks[some]).round(12))
        return cls(form, axis, usual, pooled[evenly(len(pooled), int(_FINER * len(axis)))])

    def onto(self, marks: Floats) -> Floats:
        """Where on the grid (k, p) the axis lies, for curves with these marks (k, m)."""
        usual = self.form.knots(self.usual[None])[0]
        return np.array([np.interp(self.axis, own, usual) for own in self.form.knots(marks)])

    def aligned(self, values: Floats, marks: Floats) -> Floats:
        """Curves (n, p) on the grid (n, q). Where one does not reach, it keeps its last value."""
        usual = self.form.knots(self.usual[None])[0]
        return cubic(self.axis, values, np.array([np.interp(self.grid, usual, own) for own in self.form.knots(marks)]))

    def restored(self, mean: Floats, variance: Floats, marks: Floats, doubts: Floats) -> tuple[Floats, Floats]:
        """Aligned moments (k, q) on the axis (k, p). The variance gains what a slip of the marks by `doubts` does."""
        places = self.onto(marks)
        slip = np.sqrt(sum((self.onto(marks + doubts * one) - places) ** 2 for one in np.eye(marks.shape[1])))
        centre = cubic(self.grid, mean, places)
        moved = [straight(self.grid, mean, places + side * 2 * slip) for side in (-1, 0, 1)]
        gaps = np.maximum(abs(moved[0] - moved[1]), abs(moved[2] - moved[1])) / 2
        return centre, straight(self.grid, variance, places) + gaps**2


def axis_of(places: Floats) -> Floats:
    """The places from 0 to 1, on a logarithmic scale if they are spaced more evenly there."""
    scales = [places, np.log(places)] if places[0] > 0 else [places]
    axes = [(scale - scale[0]) / (scale[-1] - scale[0]) for scale in scales]
    return np.asarray(min(axes, key=lambda axis: abs(axis - np.linspace(0, 1, len(axis))).max()))


def straight(grid: Floats, values: Floats, places: Floats) -> Floats:
    """Each row of values (k, q) at its own places (k, p), or at common ones (p,), along straight lines."""
    each = np.broadcast_to(places, (len(values), places.shape[-1]))
    return np.array([np.interp(at, grid, row) for at, row in zip(each, values, strict=True)]).reshape(each.shape)


def cubic(grid: Floats, values: Floats, places: Floats) -> Floats:
    """The same along cubic Hermite pieces, which do not blunt a peak."""
    size = max(BLOCK // places.shape[1], 1)
    blocks = (slice(first, first + size) for first in range(0, len(values), size))
    return np.vstack([_hermite(grid, values[rows], places[rows]) for rows in blocks])


def _hermite(grid: Floats, values: Floats, places: Floats) -> Floats:
    rank = np.interp(places, grid, np.arange(len(grid), dtype=float))
    left = np.minimum(rank.astype(int), len(grid) - 2)
    share, step, flat = rank - left, np.diff(grid)[left], left + len(grid) * np.arange(len(values))[:, None]
    slopes, values = np.gradient(values, grid, axis=1).ravel(), values.ravel()
    start, rise = values[flat], values[flat + 1] - values[flat]
    bend = (1 - share) * (slopes[flat] * step - rise) - share * (slopes[flat + 1] * step - rise)
    return np.asarray(start + share * (rise + (1 - share) * bend))
