"""The error for a user's mistake, and the checks that most readers of settings share."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

UNREADABLE = (KeyError, IndexError, TypeError, ValueError, AttributeError)
"""What plain data of the wrong form raises in the code that reads it."""


class InputError(ValueError):
    """Bad input. Its `place`, `problem` and `remedy` say where it is, what is wrong there and what to do."""

    def __init__(self, place: str, problem: str, remedy: str = "") -> None:
        super().__init__(place, problem, remedy)
        self.place, self.problem, self.remedy = place, problem, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}. {self.remedy}".rstrip()


def suggest(name: object, known: Iterable[str]) -> str:
    """A remedy that offers the nearest known name, or lists them all."""
    names = list(known)
    folded = {known_name.lower(): known_name for known_name in names}
    if near := difflib.get_close_matches(str(name).lower(), folded, n=1):
        return f"Did you mean {folded[near[0]]!r}?"
    if not names:
        return "Remove it."
    return f"Use one of: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."


def table(value: object, place: str, known: Iterable[str] | None = None) -> Mapping[str, Any]:
    """`value` as a table whose keys are all among `known`."""
    if not isinstance(value, Mapping):
        raise InputError(place, f"expected a table, got {value!r:.60}", "Write it as { key = value, ... }.")
    if known is not None:
        names = list(known)
        for key in value:
            if key not in names:
                raise InputError(place, f"unknown key {key!r}", suggest(key, names))
    return value


def number(value: object, place: str) -> float:
    """`value` as a finite float."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise InputError(place, f"expected a finite number, got {value!r:.60}", "Write it like 2.5, without quotes.")


def whole(value: object, place: str, least: int | None = None) -> int:
    """`value` as an integer of at least `least`."""
    wanted = "a whole number" if least is None else f"a whole number of {least} or more"
    if not isinstance(value, Real):
        raise InputError(place, f"got {value!r:.60}", f"Give {wanted}, without quotes.")
    amount = number(value, place)
    if not amount.is_integer() or (least is not None and amount < least):
        raise InputError(place, f"got {value!r}", f"Give {wanted}.")
    return value if isinstance(value, int) else int(amount)


def one_of(value: object, place: str, known: Iterable[str]) -> str:
    """`value` as one of the `known` words."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(place, f"unknown value {value!r:.60}", suggest(value, names))
    return value
