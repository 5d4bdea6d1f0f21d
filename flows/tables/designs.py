"""A row's cells as a design, in which an inactive variable needs no value."""

from collections.abc import Mapping
from typing import Any

from surrogate_core.base.arrays import Value
from surrogate_core.spec.space import Space
from surrogate_core.spec.variables import Fixed

from .cells import variable_value
from .decimals import Decimals
from .grid import blank


class ActiveGap(ValueError):
    """A conditional variable counts in this design, and has no value."""


def read_design(
    cells: Mapping[str, Any], space: Space, decimals: Mapping[str, Decimals]
) -> tuple[dict[str, Value], dict[str, str]]:
    """The values, or a `ValueError` that names the bad cell.

    A row with an `eval_id` may leave variables out, so only the stored design tells which are inactive. The conditional
    ones that have no value then come second, each with what is wrong with its cell, for `check_gaps`.
    """
    x, gaps, whole = dict[str, Value](), dict[str, str](), blank(cells.get("eval_id"))
    for variable in space.variables:
        if (name := variable.name) in cells:
            try:
                x[name] = variable_value(variable, cells[name], decimals[name])
            except ValueError as error:
                if not variable.when:
                    raise ValueError(f"{name} {error}") from None
                gaps[name] = str(error)
        elif whole and variable not in space.free and isinstance(variable, Fixed):
            x[name] = variable.constant
        elif whole and variable.when:
            gaps[name] = "has no column"
    if not gaps or not whole or len(x) + len(gaps) < len(space.names):
        return x, gaps
    x = {name: x.get(name, space.rests[name]) for name in space.names}
    check_gaps(space, x, gaps)
    return x, {}


def check_gaps(space: Space, x: Mapping[str, Value], gaps: Mapping[str, str]) -> None:
    """Raise `ActiveGap` if one of the variables without a value is active in this design."""
    inactive = space.inactive(x) if gaps else ()
    if name := next((name for name in space.conditions if name in gaps and name not in inactive), None):
        when = next(variable.when for variable in space.variables if variable.name == name)
        raise ActiveGap(f"{name} {gaps[name]}, but it is active here, since {when:.200}; give its value")
