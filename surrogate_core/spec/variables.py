"""The kinds of variable. A free variable is one coordinate of the unit cube.

A variable with `levels` values cuts its coordinate into as many equal cells, and a value sits at its cell's centre.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Floats, Value
from ..base.errors import InputError, number, one_of, table, whole
from .distributions import Distribution, parse_distribution, parse_std
from .rounding import EPSILON
from .units import parse_unit

_FORMS = ("lower", "upper", "type", "scale", "values", "choices", "value")
_CHANCE = ("distribution", "mean", "std", "mode")
_FIDELITY = ("levels", "costs")
REACH = 6.5
"""How far the cube goes in an uncertain variable, in deviations of its normal. Less than 1e-10 lies beyond."""
_SKEWED = 0.4
"""A lognormal variable whose `std` is over this share of its mean spans decades, and gets a logarithmic axis."""


@dataclass(frozen=True)
class _Named:
    name: str
    unit: str = field(default="", kw_only=True)
    when: str = field(default="", kw_only=True)
    """The condition under which it counts, if it has one."""


@dataclass(frozen=True)
class Real(_Named):
    lower: float
    upper: float
    log: bool = False

    @property
    def levels(self) -> int:
        return 0

    def numbers(self, u: Floats) -> Floats:
        """The values at coordinates `u`. The ends of the cube give the bounds exactly."""
        x = _stretch(u, self.lower, self.upper, self.log)
        return np.where(u <= 0, self.lower, np.where(u >= 1, self.upper, np.clip(x, self.lower, self.upper)))

    def amounts(self, u: Floats) -> Floats:
        """The inverse of `coordinate`. Unlike `numbers`, it goes on beyond the bounds and between levels."""
        return _stretch(u, self.lower, self.upper, self.log)

    def value(self, u: float) -> Value:
        return float(self.numbers(np.array([u]))[0])

    def coordinate(self, value: Any) -> float:
        return float(self.coordinates(np.float64(value)))

    def coordinates(self, values: Any) -> Floats:
        return _shrink(values, self.lower, self.upper, self.log)

    def rate(self, value: float) -> float:
        """The derivative of the value by the coordinate."""
        return value * math.log(self.upper / self.lower) if self.log else self.upper - self.lower

    def error(self, value: Any) -> Any:
        """A bound on the rounding of a value on its way to a coordinate and back, which takes about four operations."""
        if self.log:
            return 4 * EPSILON * abs(value) * (1 + max(abs(math.log(self.lower)), abs(math.log(self.upper))))
        return 4 * EPSILON * max(abs(self.lower), abs(self.upper))

    def snap(self, u: Floats) -> Floats:
        return u

    def holds(self, value: Any) -> bool:
        return bool(self.lower <= value <= self.upper)

    def read(self, value: object, place: str) -> Value:
        """`value` in this variable's own type. It may lie outside the bounds."""
        return _positive_if(self.log, number(value, place), place)


@dataclass(frozen=True)
class Uncertain(Real):
    """A variable that is not chosen, but follows a `distribution`. Its bounds are only those of the runs."""

    distribution: Distribution = field(kw_only=True)

    def holds(self, value: Any) -> bool:
        lower, upper = self.distribution.support
        return bool(lower <= value <= upper)


@dataclass(frozen=True)
class Scattered(Real):
    """A variable that is chosen within `nominal`, and then made with a normal scatter of `std`.

    A row has the value as made, so the runs may go beyond the nominal bounds, and the cube does.
    """

    nominal: Real = field(kw_only=True)
    std: float = field(kw_only=True)

    def holds(self, value: Any) -> bool:
        return self.nominal.holds(value)

    def reaches(self, value: Any) -> bool:
        """Whether a part can be made with this value."""
        return super().holds(value)


@dataclass(frozen=True)
class Integer(_Named):
    lower: int
    upper: int
    log: bool = False

    @property
    def levels(self) -> int:
        return self.upper - self.lower + 1

    def numbers(self, u: Floats) -> Floats:
        x = _stretch(u, self.lower - 0.5, self.upper + 0.5, self.log)
        return np.clip(np.floor(x + 0.5), self.lower, self.upper)

    def amounts(self, u: Floats) -> Floats:
        return np.where(u == self.snap(u), self.numbers(u), _stretch(u, self.lower - 0.5, self.upper + 0.5, self.log))

    def value(self, u: float) -> Value:
        return int(self.numbers(np.array([u]))[0])

    def coordinate(self, value: Any) -> float:
        return float(_shrink(np.float64(value), self.lower - 0.5, self.upper + 0.5, self.log))

    def snap(self, u: Floats) -> Floats:
        return _shrink(self.numbers(u), self.lower - 0.5, self.upper + 0.5, self.log)

    def holds(self, value: Any) -> bool:
        return bool(self.lower <= value <= self.upper)

    def read(self, value: object, place: str) -> Value:
        return _positive_if(self.log, _exact(value, place), place)


@dataclass(frozen=True)
class _Listed(_Named):
    values: tuple[Any, ...]

    @property
    def levels(self) -> int:
        return len(self.values)

    def cell(self, u: Floats) -> Any:
        """The index into `values` at each coordinate."""
        return np.clip(np.floor(u * self.levels), 0, self.levels - 1).astype(int)

    def numbers(self, u: Floats) -> Floats:
        return np.asarray(np.array(self.values, dtype=float)[self.cell(u)])

    def value(self, u: float) -> Value:
        value: Value = self.values[int(self.cell(np.array(u)))]
        return value

    def snap(self, u: Floats) -> Floats:
        return np.asarray((self.cell(u) + 0.5) / self.levels)

    def holds(self, value: Any) -> bool:
        return value in self.values


@dataclass(frozen=True)
class Ordered(_Listed):
    """One of some numbers, in ascending order."""

    def coordinate(self, value: Any) -> float:
        below = min(max(int(np.searchsorted(self.values, value, side="right")) - 1, 0), self.levels - 2)
        low, high = self.values[below : below + 2]
        return float((below + (value - low) / (high - low) + 0.5) / self.levels)

    def amounts(self, u: Floats) -> Floats:
        place, values = u * self.levels - 0.5, np.array(self.values, dtype=float)
        below = np.clip(np.floor(place), 0, self.levels - 2).astype(int)
        between = values[below] + (place - below) * (values[below + 1] - values[below])
        return np.where(u == self.snap(u), self.numbers(u), between)

    def read(self, value: object, place: str) -> Value:
        amount = number(value, place)
        return int(amount) if isinstance(self.values[0], int) and amount.is_integer() else amount


@dataclass(frozen=True)
class Choice(_Listed):
    """One of some labels that have no order."""

    def coordinate(self, value: Any) -> float:
        """A label that is no longer listed gets a cell below the cube."""
        return ((self.values.index(value) if value in self.values else -1) + 0.5) / self.levels

    def amounts(self, u: Floats) -> Floats:
        return self.numbers(u)

    def read(self, value: Any, place: str) -> Value:
        if value not in self.values:
            raise InputError(place, f"unknown choice {value!r:.60}", f"Use one of {list(self.values)!r:.300}.")
        label: Value = self.values[self.values.index(value)]
        return label


@dataclass(frozen=True)
class Fixed(_Named):
    """A constant that is passed to the simulator."""

    constant: Value

    def holds(self, value: Any) -> bool:
        return bool(value == self.constant)

    def read(self, value: object, place: str) -> Value:
        if not self.holds(value):
            remedy = "Leave it out, or give the variable a range."
            raise InputError(place, f"got {value!r:.60}, but the study fixes it at {self.constant!r}", remedy)
        return self.constant


@dataclass(frozen=True)
class Pinned(Fixed):
    """A variable that was fixed after it had `varied`. It keeps its coordinate, so that earlier rows inform models."""

    varied: Real | Integer | Ordered | Choice

    @property
    def levels(self) -> int:
        return 1

    @property
    def values(self) -> tuple[Value, ...]:
        return (self.constant,)

    def numbers(self, u: Floats) -> Floats:
        return np.full(np.shape(u), float(self.constant))

    def amounts(self, u: Floats) -> Floats:
        return np.where(u == self.snap(u), self.numbers(u), self.varied.amounts(u))

    def value(self, u: float) -> Value:
        return self.constant

    def coordinate(self, value: Any) -> float:
        return self.varied.coordinate(value)

    def snap(self, u: Floats) -> Floats:
        return np.full(np.shape(u), self.coordinate(self.constant))

    def read(self, value: object, place: str) -> Value:
        """Another value lies outside the bounds."""
        return self.constant if self.holds(value) else self.varied.read(value, place)


@dataclass(frozen=True)
class Levels(Fixed):
    """The simulator's fidelity, from coarse to fine. The last of the `values` is the truth, and so the `constant`.

    It has no coordinate: a design is the same design at every level.
    """

    values: tuple[Any, ...]
    costs: tuple[float, ...] = ()
    """As stated, in any unit. Without them the runs' times count."""

    def holds(self, value: Any) -> bool:
        return value in self.values

    def place(self, value: Any) -> int:
        """The index of a level, or -1 for one that is no longer listed."""
        return self.values.index(value) if value in self.values else -1

    def read(self, value: object, place: str) -> Value:
        if not self.holds(value):
            raise InputError(place, f"unknown level {value!r:.60}", f"Use one of {list(self.values)!r:.300}.")
        level: Value = self.values[self.place(value)]
        return level


Free = Real | Integer | Ordered | Choice | Pinned
"""The variables that have a coordinate."""
Variable = Free | Fixed


def parse_variable(name: str, entry: object) -> Variable:
    """The variable that an entry of `[variables]` describes."""
    place = f"variables.{name}"
    stored = ("varied",) if isinstance(entry, Mapping) and {"value", "varied"} <= entry.keys() else ()
    spec = table(entry, place, (*_FORMS, *_CHANCE, *_FIDELITY, "when", "unit", "was", "renamed_from", *stored))
    if spec.keys() & _FIDELITY:
        return replace(_with_levels(name, spec, place), unit=parse_unit(spec, place))
    form = {key: value for key, value in spec.items() if key in (*_FORMS, *_CHANCE)}
    variable = _by_chance(name, form, place) if form.keys() & _CHANCE else _of_form(name, form, place)
    if stored and isinstance(variable, Fixed):
        place = f"{place}.varied"
        varied = _of_form(name, table(spec["varied"], place, set(_FORMS) - {"value"}), place)
        assert not isinstance(varied, Fixed)
        if not varied.holds(varied.read(variable.constant, place)):
            raise InputError(place, f"it does not include the value {variable.constant!r}", "Remove it.")
        variable = Pinned(name, variable.constant, varied)
    if not isinstance(when := spec.get("when", ""), str) or ("when" in spec and not when.strip()):
        raise InputError(f"{place}.when", f"got {when!r:.60}", "Write a condition in quotes, like 'core == \"foam\"'.")
    return replace(variable, unit=parse_unit(spec, place), when=when)


def middle(variable: Free) -> Value:
    """The value that a variable takes where none is stated."""
    if isinstance(variable, Uncertain):
        return variable.distribution.middle
    return (variable.nominal if isinstance(variable, Scattered) else variable).value(0.5)


def _with_levels(name: str, spec: Mapping[str, Any], place: str) -> Levels:
    if "levels" not in spec:
        raise InputError(place, "`costs` are those of `levels`", "Write { levels = [16, 64], costs = [0.1, 1] }.")
    if other := next((key for key in (*_FORMS, *_CHANCE, "when") if key in spec), None):
        raise InputError(place, f"'levels' and {other!r} do not go together", "Remove one of them.")
    values, costs = _labels(spec["levels"], f"{place}.levels"), spec.get("costs", ())
    if len(values) > limits.FIDELITIES:
        raise InputError(
            f"{place}.levels", f"there are more than {limits.FIDELITIES}", "Keep a few that differ in cost."
        )
    if "costs" in spec and not (isinstance(costs, list | tuple | np.ndarray) and len(costs) == len(values)):
        remedy = "Give one for each level, or leave them out to have them measured."
        raise InputError(f"{place}.costs", f"expected a list of {len(values)} numbers, got {costs!r:.60}", remedy)
    costs = tuple(number(cost, f"{place}.costs") for cost in costs)
    if costs and not all(low < high for low, high in pairwise((costs[-1] * 1e-9 * (costs[-1] > 0), *costs))):
        remedy = "List the levels from coarse to fine, each dearer than the one before."
        raise InputError(f"{place}.costs", f"{list(costs)} are not positive and rising", remedy)
    return Levels(name, values[-1], values, costs)


def _by_chance(name: str, spec: Mapping[str, Any], place: str) -> Uncertain | Scattered:
    if "distribution" in spec:
        distribution = parse_distribution(spec, place)
        lower, upper = distribution.from_normal(np.array([-REACH, REACH])).tolist()
        if not 1e-10 * max(abs(lower), abs(upper)) < upper - lower < math.inf:
            raise InputError(
                place, "its scatter is too small or too large to compute with", "Use another unit, or `value`."
            )
        log = distribution.kind == "lognormal" and spec["std"] > _SKEWED * spec["mean"]
        return Uncertain(name, lower, upper, log, distribution=distribution)
    if key := next((key for key in ("mean", "mode") if key in spec), None):
        kind = "normal" if key == "mean" else "triangular"
        raise InputError(place, f"`{key}` goes with a `distribution`", f'Add one, like distribution = "{kind}".')
    std = parse_std(spec["std"], f"{place}.std")
    nominal = _of_form(name, {key: value for key, value in spec.items() if key != "std"}, place)
    if isinstance(nominal, Fixed):
        remedy = f'Write {{ distribution = "normal", mean = {nominal.constant}, std = {std:g} }}.'
        raise InputError(place, "a fixed `value` has no `std`", remedy)
    if not isinstance(nominal, Real):
        remedy = "Remove it, and give the deviation as a variable of its own, with a `distribution`."
        raise InputError(f"{place}.std", "only a real variable with a range can have a `std`", remedy)
    lower, upper = nominal.lower - REACH * std, nominal.upper + REACH * std
    if not math.isfinite(upper - lower):
        raise InputError(f"{place}.std", "it is too large to compute with", "Use another unit.")
    return Scattered(name, lower, upper, nominal.log and lower > nominal.lower / 3, nominal=nominal, std=std)


def _of_form(name: str, spec: Mapping[str, Any], place: str) -> Variable:
    forms = [key for key in ("value", "values", "choices") if key in spec]
    if not forms:
        return _ranged(name, spec, place)
    if len(spec) > 1:
        other = next(key for key in spec if key != forms[0])
        raise InputError(place, f"{forms[0]!r} and {other!r} do not go together", "Remove one of them.")
    place = f"{place}.{forms[0]}"
    if isinstance(spec.get("value"), list | tuple):
        raise InputError(place, "`value` fixes a variable at one value", "For a list, use `values` or `choices`.")
    if "value" in spec:
        return Fixed(name, parse_label(spec["value"], place))
    labels = _labels(spec[forms[0]], place)
    if "choices" in spec:
        return Choice(name, labels)
    if isinstance(labels[0], str | bool):
        raise InputError(place, "ordered values must be numbers", "Use `choices` for labels.")
    return Ordered(name, tuple(sorted(labels)))


def _ranged(name: str, spec: Mapping[str, Any], place: str) -> Real | Integer:
    if "lower" not in spec or "upper" not in spec:
        raise InputError(place, "it has no range", "Give `lower` and `upper`, or `values`, `choices` or `value`.")
    lower, upper = (number(spec[key], f"{place}.{key}") for key in ("lower", "upper"))
    if lower >= upper:
        remedy = f"Put `lower` below `upper`, or fix the variable with {{ value = {spec['lower']} }}."
        raise InputError(place, f"lower ({lower:g}) is not below upper ({upper:g})", remedy)
    if not math.isfinite(upper - lower):
        raise InputError(place, "the range is too wide to compute with", "Narrow it.")
    log = one_of(spec.get("scale", "linear"), f"{place}.scale", ("linear", "log")) == "log"
    _positive_if(log, lower, f"{place}.lower")
    if one_of(spec.get("type", "real"), f"{place}.type", ("real", "integer")) == "real":
        return Real(name, lower, upper, log)
    return Integer(name, _exact(spec["lower"], f"{place}.lower"), _exact(spec["upper"], f"{place}.upper"), log)


def parse_label(value: object, place: str) -> Value:
    if isinstance(value, str | bool):
        return value
    return _exact(value, place) if isinstance(value, Integral) else number(value, place)


def _labels(entry: object, place: str) -> tuple[Any, ...]:
    if not isinstance(entry, list | tuple | range | np.ndarray) or not 2 <= len(entry) <= limits.LEVELS:
        remedy = "For a single one, fix the variable with `value`."
        raise InputError(place, f"expected a list of 2 to {limits.LEVELS} items, got {entry!r:.60}", remedy)
    labels: list[Any] = [parse_label(item, place) for item in entry]
    kinds = {type(label) for label in labels}
    if kinds == {int, float}:
        labels = [float(label) for label in labels]
    elif len(kinds) > 1:
        raise InputError(place, "the items are of different kinds", "Make them all text or all numbers.")
    if len(set(labels)) < len(labels):
        raise InputError(place, "an item is listed twice", "Remove the repeat.")
    return tuple(labels)


def _exact(value: object, place: str) -> int:
    amount = whole(value, place)
    if abs(amount) > 1e15:
        raise InputError(place, f"{amount} is too large for a whole number", "Stay within 1e15, or use a real.")
    return amount


def _positive_if(log: bool, amount: float, place: str) -> float:
    if log and amount <= 0:
        raise InputError(place, f"{amount:g} has no logarithm", 'Use a positive number, or remove scale = "log".')
    return amount


def _stretch(u: Floats, lower: float, upper: float, log: bool) -> Floats:
    if log:
        return np.exp(_stretch(u, math.log(lower), math.log(upper), False))
    return lower + u * (upper - lower)


def _shrink(x: Any, lower: float, upper: float, log: bool) -> Floats:
    if log:
        return _shrink(np.log(x), math.log(lower), math.log(upper), False)
    return np.asarray((x - lower) / (upper - lower))
