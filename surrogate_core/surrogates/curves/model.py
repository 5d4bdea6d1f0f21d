"""The model of one curve, as a study hands it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, overload

import numpy as np

from ...base.arrays import Floats, Mask
from ...base.curve import Curve
from ...base.errors import number
from .packing import packed, unpacked
from .shape import Shape
from .warp import straight

CHUNK = 2**18
"""Values that are predicted at a time, which bounds the memory beside the result."""
LEAST_LEFT = 0.35
"""The share of a run's deviation that is left to the mean at least, since a small difference of estimates is unsure."""


@dataclass(frozen=True, eq=False)
class CurveModel:
    """Predicts a curve at points u (k, d) of the unit cube."""

    abscissae: Floats = field(repr=False)
    """Where it predicts, unless it is told other places."""
    ids: Sequence[int] = field(repr=False)
    """The rows that it was fitted to."""
    places: Floats = field(repr=False)
    """Where it was fitted. Between these it is a straight line, and beyond them it says nothing."""
    shape: Shape = field(repr=False)
    unit: float
    """The `shape` is of the values over this, so that their squares stay in range."""
    widening: float
    """The factor on the shape's deviations that makes 95% bands hold."""
    least: float
    """A deviation that is added everywhere, for rounding or for want of rows."""
    between: float
    """One that is added at other points than the `places`, for the detail that the runs have there."""
    noise: float
    """The root mean square of the noise or roughness over the curve, or 0.0 if it is exact."""
    white: Floats = field(repr=False)
    """The deviation (p,) of the part of that which is new at every point, over the `unit`."""
    figures: Mapping[str, float]
    """From cross-validation: `q2`, `coverage`, the values' `span`, and the `likely` error over the deviation."""
    unknown: str = ""
    """A clause on why its error cannot be known, or none."""
    caveats: Sequence[str] = ()
    hyperparameters: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Plain data from which a later fit can start."""
    misses: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """The root mean square (n,) of each row's leave-one-out errors, as a share of the values' range. Not exported."""

    @overload
    def predict(self, u: Floats, return_std: Literal[False] = False, *, at: Floats | None = None) -> Floats: ...
    @overload
    def predict(
        self, u: Floats, return_std: Literal[True], *, at: Floats | None = None, of: str = "mean"
    ) -> tuple[Floats, Floats]: ...
    def predict(
        self, u: Floats, return_std: bool = False, *, at: Floats | None = None, of: str = "mean"
    ) -> Floats | tuple[Floats, Floats]:
        """The mean and, if asked for, the deviation (k, points) of the "mean" or of a "run". Both are NaN beyond it."""
        at, size = self.abscissae if at is None else at, max(CHUNK // len(self.places), 1)
        mean, std = np.empty((2, len(u), len(at)))
        for rows in (slice(first, first + size) for first in range(0, len(u), size)):
            mean[rows], std[rows] = self._finished(*self._moments(u[rows], of), at)
        return (mean, std) if return_std else mean

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and the deviation (rows, points) of each row of `ids` as predicted from the others, with noise."""
        mean, std = self.shape.leave_one_out()
        return self._finished(mean, self.widening * std, self.abscissae)

    def likely_errors(self, u: Floats) -> Floats:
        """The size (k,) that the mean's errors are likely to have over the curve, as a share of the values' range."""
        if not (span := self.figures["span"]):
            return np.zeros(len(u))
        std = self.predict(u, True, at=self.places)[1] / span
        return np.asarray(self.figures["likely"] * np.sqrt(np.mean(std**2, axis=1)))

    def covers(self, at: Floats) -> Mask:
        """Which of these places are within its range."""
        return ~np.isnan(Curve(self.places, self.places).at(at))

    def _moments(self, u: Floats, of: str) -> tuple[Floats, Floats]:
        """A run's deviation is the one that was calibrated. The mean's is what the noise leaves of it."""
        mean, std = self.shape.predict(u, scatter=True)
        run = self.widening * std
        if of == "run" or not self.noise:
            return mean, run
        left = np.sqrt(np.maximum(run**2 - self.white**2, (LEAST_LEFT * run) ** 2))
        return mean, np.minimum(left, self.widening * self.shape.predict(u, scatter=False)[1])

    def _finished(self, mean: Floats, std: Floats, at: Floats) -> tuple[Floats, Floats]:
        mean, std, places = self.unit * mean, np.hypot(self.unit * std, self.least), self.places
        if np.array_equal(at, places):
            return mean, std
        beyond = np.where(self.covers(at), 0.0, np.nan)
        return straight(places, mean, at) + beyond, np.hypot(straight(places, std, at), self.between) + beyond

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, fit for JSON."""
        numbers = {key: getattr(self, key) for key in _SIZES} | {key: packed(getattr(self, key)) for key in _ARRAYS}
        words = {"figures": dict(self.figures), "unknown": self.unknown, "caveats": list(self.caveats)}
        return {"kind": "curve", "ids": list(self.ids), "shape": self.shape.to_dict(), **words, **numbers}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The model that `to_dict` described."""
        numbers: dict[str, Any] = {key: number(data[key], key) for key in _SIZES}
        numbers |= {key: unpacked(data[key]) for key in _ARRAYS}
        ids, shape = [int(id) for id in data["ids"]], Shape.from_dict(data["shape"])
        scores = shape.components.scores
        if len(ids) != len(scores) or shape.components.errors.shape != scores.shape:
            raise ValueError("its rows do not suit its scores")
        if not numbers["white"].shape == numbers["places"].shape == (shape.points,):
            raise ValueError("its places do not suit its shape")
        figures = {key: float(data["figures"][key]) for key in ("q2", "coverage", "span", "likely")}
        caveats = [str(line) for line in data["caveats"]]
        return cls(ids=ids, shape=shape, figures=figures, unknown=str(data["unknown"]), caveats=caveats, **numbers)


_SIZES, _ARRAYS = ("unit", "widening", "least", "between", "noise"), ("abscissae", "places", "white")
