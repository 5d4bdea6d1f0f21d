"""The model of one curve, as a study hands it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, overload

import numpy as np

from ...base.arrays import Floats, Mask
from ...base.curve import Curve
from .packing import packed, unpacked
from .shape import Shape
from .warp import straight

CHUNK = 2**18
"""Values that are predicted at a time, which bounds the memory beside the result."""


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
    """A deviation that is added everywhere: rounding, and detail between the places."""
    noise: float
    """The root mean square of the noise or roughness over the curve, or 0.0 if it is exact."""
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
            mean[rows], std[rows] = self._finished(*self.shape.predict(u[rows], of == "run" or not self.noise), at)
        return (mean, std) if return_std else mean

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and the deviation (rows, points) of each row of `ids` as predicted from the others, with noise."""
        return self._finished(*self.shape.leave_one_out(), self.abscissae)

    def likely_errors(self, u: Floats) -> Floats:
        """The size (k,) that the mean's errors are likely to have over the curve, as a share of the values' range."""
        if not (span := self.figures["span"]):
            return np.zeros(len(u))
        std = self.predict(u, True, at=self.places)[1] / span
        return np.asarray(self.figures["likely"] * np.sqrt(np.mean(std**2, axis=1)))

    def covers(self, at: Floats) -> Mask:
        """Which of these places are within its range."""
        return ~np.isnan(Curve(self.places, self.places).at(at))

    def _finished(self, mean: Floats, std: Floats, at: Floats) -> tuple[Floats, Floats]:
        mean, std, places = self.unit * mean, np.hypot(self.unit * self.widening * std, self.least), self.places
        if np.array_equal(at, places):
            return mean, std
        beyond = np.where(self.covers(at), 0.0, np.nan)
        return straight(places, mean, at) + beyond, straight(places, std, at) + beyond

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, fit for JSON."""
        arrays = {"abscissae": packed(self.abscissae), "places": packed(self.places), "shape": self.shape.to_dict()}
        words = {"figures": dict(self.figures), "unknown": self.unknown, "caveats": list(self.caveats)}
        return {
            "kind": "curve",
            "ids": list(self.ids),
            **{key: getattr(self, key) for key in _SIZES},
            **words,
            **arrays,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The model that `to_dict` described."""
        unit, widening, least, noise = (float(data[key]) for key in _SIZES)
        ids, shape = [int(id) for id in data["ids"]], Shape.from_dict(data["shape"])
        scores = shape.components.scores
        if len(ids) != len(scores) or shape.components.errors.shape != scores.shape:
            raise ValueError("its rows do not suit its scores")
        figures = {key: float(data["figures"][key]) for key in ("q2", "coverage", "span", "likely")}
        words = str(data["unknown"]), [str(line) for line in data["caveats"]]
        abscissae, places = unpacked(data["abscissae"]), unpacked(data["places"])
        return cls(abscissae, ids, places, shape, unit, widening, least, noise, figures, *words)


_SIZES = ("unit", "widening", "least", "noise")
