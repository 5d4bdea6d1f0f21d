"""The map between designs in the user's units and points of the unit cube."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats, Mask, Value
from ..base.errors import InputError, table
from .conditions import inactive_among, parse_conditions
from .logic import Statement, Vocabulary
from .variables import Choice, Fixed, Free, Levels, Pinned, Real, Scattered, Uncertain, Variable, middle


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
    def fidelity(self) -> Levels | None:
        """The variable with `levels`, if there is one."""
        return next((v for v in self.variables if isinstance(v, Levels)), None)

    @cached_property
    def smooth(self) -> tuple[str, ...]:
        """The names of the real variables, by which an output can have derivatives."""
        return tuple(v.name for v in self.free if isinstance(v, Real))

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """What rules and conditions may speak of."""
        labels = {
            v.name: v.values if isinstance(v, Choice) else () for v in self.variables if v.name not in self.numeric
        }
        return Vocabulary(self.numeric, labels, [name for name, value in self.rests.items() if isinstance(value, bool)])

    @cached_property
    def conditions(self) -> dict[str, Statement]:
        """The `when` of each variable that has one, after those that it depends on."""
        return parse_conditions(self.variables, self.vocabulary)

    @cached_property
    def rests(self) -> dict[str, Value]:
        """The value that each variable is passed at while it is inactive."""
        return {v.name: v.constant if isinstance(v, Fixed) else middle(v) for v in self.variables}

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
        """The number of different designs, rules and conditions aside."""
        return math.inf if self.real.any() else math.prod(float(v.levels) for v in self.free)

    @cached_property
    def numeric(self) -> tuple[str, ...]:
        """The names that arithmetic may use."""
        return tuple(name for name, sample in self.rests.items() if not isinstance(sample, str))

    def snap(self, u: Floats) -> Floats:
        """Points (k, d) clipped to the cube, with discrete coordinates on their levels and inactive ones at rest."""
        snapped: Floats = np.clip(np.nan_to_num(np.asarray(u, dtype=float), nan=0.5), 0.0, 1.0)
        for i in np.flatnonzero(~self.real):
            snapped[..., i] = self.free[i].snap(snapped[..., i])
        return np.where(self.active(snapped), snapped, self._resting) if self.conditions else snapped

    def active(self, u: Floats) -> Mask:
        """Which coordinates of the points (..., d) count."""
        active = np.ones(u.shape, dtype=bool)
        if self.conditions:
            inactive = self.off(self.columns(u.reshape(-1, self.dimension)))
            for i, v in enumerate(self.free):
                if v.name in inactive:
                    active.reshape(-1, self.dimension)[:, i] = ~inactive[v.name]
        return active

    def moving(self, u: Floats, free: Mask) -> Mask:
        """Those of the coordinates `free` (d,) that count at the points (..., d), and so are worth moving."""
        return free & self.active(u) if self.conditions else free

    def off(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """For each conditional variable whether it is inactive, given a design or `columns`."""
        return inactive_among(self.conditions, values, self.errors(values)) if self.conditions else {}

    def inactive(self, x: Mapping[str, Value]) -> tuple[str, ...]:
        """The variables that do not count in a design, in declared order."""
        off = self.off(x)
        return tuple(name for name in self.names if off.get(name, False)) if off else ()

    def at_rest(self, x: Mapping[str, Value]) -> dict[str, Value]:
        """The design with each inactive variable at the value that it is passed at."""
        return {**x, **{name: self.rests[name] for name in self.inactive(x)}}

    @cached_property
    def _resting(self) -> Floats:
        return np.array([0.5 if isinstance(v, Real) else v.coordinate(self.rests[v.name]) for v in self.free])

    def columns(self, u: Floats) -> dict[str, Any]:
        """Each variable's values at points (k, d). Those of a choice among texts are an array of objects."""
        numeric, constants = set(self.numeric), (v for v in self.variables if isinstance(v, Fixed))
        columns: dict[str, Any] = {v.name: float(v.constant) if v.name in numeric else v.constant for v in constants}
        for i, v in enumerate(self.free):
            if v.name in numeric:
                columns[v.name] = v.numbers(u[:, i])
            elif isinstance(v, Choice):
                columns[v.name] = np.array(v.values, dtype=object)[v.cell(u[:, i])]
        return columns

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
        x = {v.name: v.value(next(coordinates)) if isinstance(v, Free) else v.constant for v in self.variables}
        return self.at_rest(x)

    def encode(self, x: Mapping[str, Value]) -> Floats:
        """The point (d,) of a design. A value outside its bounds falls outside the cube, unless it is inactive."""
        u = np.array([v.coordinate(x[v.name]) for v in self.free])
        return (
            np.where([v.name in inactive for v in self.free], self._resting, u) if (inactive := self.inactive(x)) else u
        )

    def holds(self, x: Mapping[str, Value]) -> bool:
        """Whether every value that counts is one that its variable can take."""
        inactive = self.inactive(x)
        return all(v.name in inactive or v.holds(x[v.name]) for v in self.variables)

    def read(self, x: object, place: str = "x") -> dict[str, Value]:
        """A user's design, checked, in declared order and with the fixed and the inactive variables filled in."""
        given = table(x, place, self.names)
        given = {name: value for name, value in given.items() if not (name in self.conditions and _is_gap(value))}
        lacking = [v.name for v in self.chosen if v.name not in given]
        if not (missing := [name for name in lacking if name not in self.conditions]):
            read = {v.name: v.read(given.get(v.name, self.rests[v.name]), f"{place}.{v.name}") for v in self.variables}
            if not (missing := [name for name in lacking if name not in self.inactive(read)]):
                return read
        raise InputError(place, f"{missing[0]!r} is missing", "Give a value for every variable.")


def _is_gap(value: object) -> bool:
    """Whether it is what a data frame has in place of an inactive variable."""
    return value is None or (isinstance(value, float) and math.isnan(value))
