"""Formulas as they come out in decimals, where 0.1 + 0.2 - 0.3 is 0 and 0.3 / 0.1 is a whole number.

Each value carries a bound on its rounding error (a running error analysis; Higham 2002, section 3.3). A difference
within that bound of 0 is 0, and an argument within it of a step or of the end of a function's domain lies on that.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .formula import Step

EPSILON = float(np.finfo(float).eps)
_WHOLE = 2.0**53
"""Whole numbers below this are exact, and so are their sums and products."""

Rounded = tuple[Any, Any]
"""A value and the bound on its error, as scalars or arrays."""


def evaluate_rounded(steps: Sequence[Step], values: Mapping[str, Any], errors: Mapping[str, Any]) -> Rounded:
    """The value of a formula and its error. `errors` has those of the variables that are not exact as written."""
    stack: list[Rounded] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if isinstance(step, np.ufunc):
                stack[-step.nin :] = [_apply(step, stack[-step.nin :])]
            else:
                value = np.asarray(values[step] if isinstance(step, str) else step, dtype=float)[()]
                stack.append((value, errors[step] if isinstance(step, str) and step in errors else _own(value, 0.0)))
    return stack[0]


def _own(value: Any, inherited: Any) -> Any:
    """The error of a number that is stored once more: none if it is whole and came from exact ones."""
    size = abs(value)
    return inherited + EPSILON * size * ((inherited > 0) | (value != np.rint(value)) | (size >= _WHOLE))


def _apply(function: np.ufunc, arguments: list[Rounded]) -> Rounded:
    (a, a_error), (b, b_error) = arguments[0], arguments[-1]
    if function in (np.add, np.subtract):
        value = function(a, b)
        error = _own(value, a_error + b_error)
        apart = ~(abs(value) < error)
        return value * apart + 0.0, error * apart  # Adding 0 drops the sign of a zero.
    if function is np.multiply:
        return a * b, _own(a * b, abs(a) * b_error + abs(b) * a_error)
    if function in (np.floor, np.ceil):
        return function(_onto(a, np.rint(a), a_error)), 0.0
    if function is np.mod:
        times = np.rint(a / b)
        error = a_error + abs(times) * b_error
        apart = ~(abs(a - times * b) < _own(times * b, error))
        return np.mod(a, b) * apart, error * apart
    if function in (np.arcsin, np.arccos):
        on_end = abs(abs(a) - 1) < a_error
        arguments = [(np.where(on_end, np.sign(a), a), a_error * ~on_end)]
    return _smooth(function, arguments)


def _onto(value: Any, mark: Any, error: Any) -> Any:
    return np.where(abs(value - mark) < error, mark, value)


def _smooth(function: np.ufunc, arguments: list[Rounded]) -> Rounded:
    """Each argument's error counts by how far it moves the result, on the side where no pole or jump is in the way."""
    values = [value for value, _ in arguments]
    result, inherited = function(*values), np.zeros(())
    for i, (value, error) in enumerate(arguments):
        up, down = (abs(function(*values[:i], value + side * error, *values[i + 1 :]) - result) for side in (1, -1))
        moved = np.fmin(up, down) if function not in (np.minimum, np.maximum) else np.fmax(up, down)
        inherited = inherited + np.where(np.isfinite(moved), moved, 0.0)
    return result, _own(result, inherited)
