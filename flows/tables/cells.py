"""One cell as the value of a variable or of an output. A `ValueError` says what is wrong with the cell."""

import math
from collections.abc import Iterable
from typing import Any

from surrogate_core.base.arrays import Value
from surrogate_core.base.errors import InputError
from surrogate_core.spec.variables import Choice, Fixed, Integer, Levels, Ordered, Real, Variable

from ..system.encodings import parse_number
from .decimals import Decimals
from .formulas import unguard
from .grid import Unreadable, blank, folded

FAILED = ("failed", "fail", "failure", "error", "crashed", "diverged")
_NO_VALUE = (*FAILED, "na", "n/a", "#n/a", "#nv", "#num!", "#div/0!", "#value!")
_EMPTY = ("null", "none", "-", "\N{EN DASH}", "\N{EM DASH}")
_TRUTHS = {True: ("true", "yes", "1", "wahr", "vrai"), False: ("false", "no", "0", "falsch", "faux")}
_LAST_DIGITS = 1e-9
"""The relative change that a number suffers in a spreadsheet or a Dakota table."""


def labels_of(variable: Variable) -> tuple[Any, ...]:
    """The values of a variable that are not numbers."""
    if isinstance(variable, Fixed | Choice):
        values = variable.values if isinstance(variable, Choice | Levels) else (variable.constant,)
        return values if isinstance(values[0], str | bool) else ()
    return ()


def variable_value(variable: Variable, cell: Any, decimals: Decimals) -> Value:
    """The value in the variable's own type. It may lie outside the bounds."""
    labels = labels_of(variable)
    if blank(cell) and not any(map(blank, labels)):
        if isinstance(variable, Levels):
            raise ValueError(f"is empty; give one of its levels, {list(variable.values)!r:.200}")
        if isinstance(variable, Fixed):
            return variable.constant
        raise ValueError("is empty")
    value = _label(cell, labels, decimals) if labels else _snapped(_number(cell, decimals), variable)
    try:
        return variable.read(value, variable.name)
    except InputError as error:
        wanted = "; it takes whole numbers" if isinstance(variable, Integer) else ""
        raise ValueError(f"does not suit the study: {error.problem}{wanted}") from None


def output_value(cell: Any, decimals: Decimals) -> float | None:
    """The number; NaN where the cell says that the run gave none; None where it is empty."""
    word = folded(cell) if isinstance(cell, str) else None
    if blank(cell) or word in _EMPTY:
        return None
    return math.nan if word in _NO_VALUE else _number(cell, decimals)


def is_list(cell: Any) -> bool:
    """Whether a cell holds several values, as a list of JSON or as the text of one."""
    return isinstance(cell, list) or (isinstance(cell, str) and cell.lstrip()[:1] == "[" and cell.rstrip()[-1] == "]")


def says_no_value(text: str) -> bool:
    """Whether `text` is one of the words for a run that gave no number."""
    return folded(text) in _NO_VALUE or ((value := parse_number(text)) is not None and not math.isfinite(value))


def _number(cell: Any, decimals: Decimals) -> float:
    if isinstance(cell, Unreadable):
        raise ValueError(cell.why)
    if isinstance(cell, str):
        try:
            if (value := decimals.number(cell)) is not None:
                return value
        except ValueError as error:
            raise ValueError(f"is {cell.strip()!r}, which {error}") from None
    elif isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(str(cell))  # By way of text, a huge integer becomes infinity instead of an error.
    raise ValueError(f"is {cell!r:.60}, which is not a number")


def _snapped(value: float, variable: Variable) -> float:
    """A listed value or a bound that was saved with fewer digits is still that value."""
    known: Iterable[Any] = ()
    if isinstance(variable, Ordered | Choice | Levels) and not variable.holds(value):
        known = variable.values
    elif isinstance(variable, Real) and not variable.holds(value):
        known = (variable.lower, variable.upper)
    elif isinstance(variable, Fixed):
        known = (variable.constant,)
    nearest = min(known, key=lambda other: abs(other - value), default=value)
    return nearest if math.isclose(nearest, value, rel_tol=_LAST_DIGITS) else value


def _label(cell: Any, labels: tuple[Any, ...], decimals: Decimals) -> Value:
    if isinstance(cell, Unreadable):
        raise ValueError(cell.why)
    text = "" if cell is None else str(cell)
    if isinstance(labels[0], bool):
        fitting = [label for label in labels if folded(text) in _TRUTHS[label]]
    else:
        fitting = (
            [label for label in labels if label == text]
            or [label for label in labels if label == text.strip()]
            or [label for label in labels if folded(label) == folded(unguard(text))]
            or [label for label in labels if _same_number(label, text, decimals)]
        )
    if len(fitting) != 1:
        raise ValueError(f"is {text!r:.60}, which is not one of {list(labels)!r:.200}")
    label: Value = fitting[0]
    return label


def _same_number(label: str, text: str, decimals: Decimals) -> bool:
    """Spreadsheets turn a choice like "007" or "1.50" into a number."""
    try:
        return (value := decimals.number(text)) is not None and value == float(label)
    except ValueError:
        return False
