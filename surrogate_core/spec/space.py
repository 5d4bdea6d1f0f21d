"""The map between designs in the user's units and points of the unit cube."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats, Mask, Value
from ..base.errors import InputError, table
from .variables import Choice, Fixed, Free, Pinned, Real, Scattered, Uncertain, Variable


@dataclass(frozen=True)
class Space:
    """The variables in declared order. Fixed ones have no coordinate, unless they are `Pinned`."""

    variables: tuple[Variable, ...]

    @cached_property
    def free(self) -> tuple[Free, ...]:
        return tuple(v for v in self.variables if isinstance(v, Free))

    @cached_property
    def chosen(self) -> tuple[Free, ...]:
        """Those of `free` that a study can move: all but the pinned ones."""
        return tuple(v for v in self.free if not isinstance(v, Pinned))

    @cached_property
    def uncertain(self) -> tuple[Uncertain | Scattered, ...]:
        """The variables with a `distribution` or a `std`."""
        return tuple(v for v in self.free if isinstance(v, Uncertain | Scattered))

    @cached_property
    def decided(self) -> tuple[Free, ...]:
        """Those of `chosen` that a design sets: all but the ones with a `distribution`."""
        return tuple(v for v in self.chosen if not isinstance(v, Uncertain))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(v.name for v in self.variables)

    @property
    def dimension(self) -> int:
        return len(self.free)

    @cached_property
    def real(self) -> Mask:
        """Which coordinates are continuous, (d,)."""
        return np.array([v.levels == 0 for v in self.free])

    @cached_property
    def categorical(self) -> tuple[int, ...]:
        """The coordinates that are labels: only their equality has a meaning."""
        return tuple(i for i, v in enumerate(self.free) if isinstance(v.varied if isinstance(v, Pinned) else v, Choice))

    @cached_property
    def ordered(self) -> Mask:
        """Which coordinates are numbers that can move, so that a gradient has a meaning along them, (d,)."""
        return np.array([not isinstance(v, Choice | Pinned) for v in self.free])

    @cached_property
    def size(self) -> float:
        """The number of different designs, rules aside."""
        return math.inf if self.real.any() else math.prod(float(v.levels) for v in self.free)

    @cached_property
    def numeric(self) -> tuple[str, ...]:
        """The names that a rule may use."""
        samples = {v.name: v.constant if isinstance(v, Fixed) else v.value(0.5) for v in self.variables}
        return tuple(name for name, sample in samples.items() if not isinstance(sample, str))

    def snap(self, u: Floats) -> Floats:
        """Points (k, d) clipped to the cube, with each discrete coordinate on its nearest level."""
        snapped: Floats = np.clip(np.nan_to_num(np.asarray(u, dtype=float), nan=0.5), 0.0, 1.0)
        for i in np.flatnonzero(~self.real):
            snapped[..., i] = self.free[i].snap(snapped[..., i])
        return snapped

    def columns(self, u: Floats) -> dict[str, Any]:
        """Each numeric variable's values at points (k, d)."""
        numeric = set(self.numeric)
        fixed = {v.name: float(v.constant) for v in self.variables if isinstance(v, Fixed) and v.name in numeric}
        return fixed | {v.name: v.numbers(u[:, i]) for i, v in enumerate(self.free) if v.name in numeric}

    def amounts(self, u: Floats, names: Collection[str]) -> dict[str, Any]:
        """Like `columns`, for some variables at points (..., d), also beyond the bounds and between levels."""
        fixed = {v.name: float(v.constant) for v in self.variables if v.name in names and isinstance(v, Fixed)}
        return fixed | {v.name: v.amounts(u[..., i]) for i, v in enumerate(self.free) if v.name in names}

    def errors(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """How far the way to the unit cube and back may move each real variable among `values`."""
        return {v.name: v.error(values[v.name]) for v in self.free if isinstance(v, Real) and v.name in values}

    def decode(self, u: Floats) -> dict[str, Value]:
        """The design at one point (d,), fixed variables included."""
        coordinates = iter(u)
        return {v.name: v.value(next(coordinates)) if isinstance(v, Free) else v.constant for v in self.variables}

    def encode(self, x: Mapping[str, Value]) -> Floats:
        """The point (d,) of a design. A value outside its bounds falls outside the cube."""
        return np.array([v.coordinate(x[v.name]) for v in self.free])

    def holds(self, x: Mapping[str, Value]) -> bool:
        """Whether every value is one that its variable can take."""
        return all(v.holds(x[v.name]) for v in self.variables)

    def read(self, x: object, place: str = "x") -> dict[str, Value]:
        """A user's design, checked, in declared order and with the fixed variables filled in."""
        given = table(x, place, self.names)
        for v in self.chosen:
            if v.name not in given:
                raise InputError(place, f"{v.name!r} is missing", "Give a value for every variable.")
        fixed = {v.name: v.constant for v in self.variables if isinstance(v, Fixed)}
        return {v.name: v.read(given.get(v.name, fixed.get(v.name)), f"{place}.{v.name}") for v in self.variables}
