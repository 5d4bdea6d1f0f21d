"""What all kinds of simulator share in reading a curve."""

from collections.abc import Mapping
from typing import Any

from surrogate_core.base import limits
from surrogate_core.base.curve import Curve
from surrogate_core.spec.outputs import read_outputs

from ..simulator import Failed


def read_curve(name: str, over: str, lists: Mapping[str, Any]) -> Curve:
    """The curve of the lists under its own name and under that of its abscissa. Raises `Failed` if they are none."""
    values, fault = read_outputs([name], lists, {name: over})
    if fault:
        raise Failed(fault)
    curve: Curve = values[name]
    return curve


def too_long(count: int) -> str:
    """The rest of a sentence about a curve that was not even taken in."""
    return f"has {count} points, and a curve has 2 to {limits.CURVE_POINTS}; have the simulator give fewer"


def note(name: str, over: str, curve: Curve, where: str) -> str:
    """What `surrogate check` says of a curve."""
    x, y = curve.abscissae, curve.values
    ranges = f"from {over} = {x[0]:g} to {x[-1]:g}, with values from {y.min():g} to {y.max():g}"
    return f"{name} is read from {where}: {len(curve)} points {ranges}."
