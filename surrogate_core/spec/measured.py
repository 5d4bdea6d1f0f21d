"""The measurements that an output with `goal = "match"` is to meet."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Floats, named_columns, root_mean_square
from ..base.curve import Curve, ascending, numbers
from ..base.errors import InputError, number


@dataclass(frozen=True, eq=False)
class Measured:
    """The `values` (N,) of a curve at ascending `abscissae`, or one number, with their noise if that is stated."""

    values: Floats
    std: Floats | None = None
    abscissae: Floats | None = None

    def simulated(self, result: float | Curve) -> Floats:
        """A run's result where the values (N,) were measured. It is NaN where a curve does not reach."""
        if self.abscissae is None or not isinstance(result, Curve):
            return np.array([result], dtype=float)
        return result.values if np.array_equal(result.abscissae, self.abscissae) else result.at(self.abscissae)

    def misfit(self, result: float | Curve) -> float:
        """The root mean square of a run's residuals."""
        return root_mean_square(self.simulated(result) - self.values)

    def shortfall(self, result: float | Curve, over: str) -> str:
        """How a run's curve fails to reach all the data, as the rest of a sentence about it, or nothing."""
        if self.abscissae is None or not isinstance(result, Curve):
            return ""
        first, last, own = self.abscissae[0], self.abscissae[-1], result.abscissae
        if result.covers(first, last):
            return ""
        ranges = f"runs from {over} = {own[0]:g} to {own[-1]:g}, but its data from {first:g} to {last:g}"
        early = result.covers(first, first)
        return f"{ranges}; {'if the run did not stop early, ' * early}simulate the whole range or cut the data"


def parse_measured(name: str, over: str, spec: Mapping[str, Any]) -> Measured:
    """The `data` and the `std` of an output's entry."""
    place = f"outputs.{name}"
    if "data" not in spec:
        remedy = 'Add data = "measured.csv".' if over else "Add the measured number, like data = 41.5."
        raise InputError(place, 'goal = "match" needs the measurements', remedy)
    if over and np.ndim(spec.get("std", 0)):
        raise InputError(f"{place}.std", "it is one number for all points", f"Put a list into the data, as {name}_std.")
    std = number(spec["std"], f"{place}.std") if "std" in spec else None
    if std is not None and std <= 0:
        raise InputError(f"{place}.std", f"got {std:g}", "Give a positive number, or leave it out.")
    if not over:
        if isinstance(spec["data"], Mapping | list | tuple | str):
            remedy = (
                'Name its abscissa if it is a curve, like over = "time". For repeats, give their mean and its `std`.'
            )
            raise InputError(f"{place}.data", f"expected one number, got {spec['data']!r:.60}", remedy)
        return Measured(np.array([number(spec["data"], f"{place}.data")]), None if std is None else np.array([std]))
    columns = data_columns(name, over, spec["data"])
    x, y, stds = columns[over], columns[name], columns.get(f"{name}_std")
    if stds is not None and std is not None:
        raise InputError(place, f"both `std` and the data's {name}_std state the noise", "Remove one of them.")
    try:
        order = ascending(x, y, over)
    except ValueError as error:
        raise InputError(f"{place}.data", f"{name} {error}", "Or match each branch as a curve of its own.") from None
    stds = np.full(len(y), std) if std is not None else stds
    return Measured(y[order], None if stds is None else stds[order], x[order])


def data_columns(name: str, over: str, data: Any) -> dict[str, Floats]:
    """The columns of a curve's data in their own order, without the points that have no value."""
    place, keys = f"outputs.{name}.data", (over, name, f"{name}_std")
    if (given := None if isinstance(data, str) else named_columns(data, place, keys)) is None:
        remedy = f"Give a dict with the lists {over!r} and {name!r}. Only a study file can name a table's file."
        raise InputError(place, f"got {data!r:.60}", remedy)
    if missing := [key for key in keys[:2] if key not in given]:
        raise InputError(place, f"it has no {missing[0]!r}", f"Give the lists {over!r} and {name!r}.")
    try:
        columns = {key: numbers(given[key], f"{key} is") for key in keys if key in given}
    except ValueError as error:
        raise InputError(place, str(error), "Give a number for each point, or NaN for a gap.") from None
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{key} has {len(column)}" for key, column in columns.items())
        raise InputError(place, f"its lists differ in length: {lengths}", "Give each a value for every point.")
    known = ~np.isnan(columns[name])
    for key, column in columns.items():
        positive = key == keys[2]
        if len(bad := np.flatnonzero(known & ~(np.isfinite(column) & ((column > 0) | (not positive))))):
            remedy = f"Give a {'positive' if positive else 'finite'} number, or remove the point."
            raise InputError(place, f"{key} is {column[bad[0]]:g} at point {bad[0] + 1}", remedy)
    if not 0 < known.sum() <= limits.CURVE_POINTS:
        raise InputError(place, f"it has {known.sum()} values", f"Give 1 to {limits.CURVE_POINTS}.")
    return {key: column[known] for key, column in columns.items()}
