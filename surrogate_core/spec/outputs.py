"""What the simulator returns, and what the user wants of it."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..base import limits
from ..base.curve import Curve
from ..base.errors import InputError, number, one_of, table
from .measured import Measured, parse_measured
from .units import parse_unit

_NUMBERS = ("at_least", "at_most", "equals", "tolerance", "reference", "spread", "risk")
LEAST_RISK = 1e-8
"""Smaller probabilities rest on the far tails of the distributions, which nobody knows and no run reaches."""
GRADIENT = "_gradient"
"""After an output's name: its derivatives."""
READING = ("pattern", "file", "column")
"""The keys that say where a program's output is to be read."""


@dataclass(frozen=True)
class Output:
    """One output. It is feasible between `lower` and `upper`; `equals` with `tolerance` is a narrow such band."""

    name: str
    goal: str | None = None
    lower: float = -math.inf
    upper: float = math.inf
    equals: float | None = None
    noisy: bool = False
    reference: float | None = None
    """The worst value of an objective that is still of interest on a front."""
    unit: str = ""
    formula: str = ""
    """How it is computed from other outputs and the variables, if the simulator does not give it."""
    column: str | int | None = None
    """The column of a table whose last row holds it, by its name or by its number from 1."""
    over: str = ""
    """The name of its abscissa, if it is a curve."""
    data: Measured | None = field(default=None, compare=False, repr=False)
    """What it is to match."""
    spread: float = 0.0
    """Under uncertainty, the standard deviations by which an objective counts as worse than its mean."""
    risk: float | None = None
    """Under uncertainty, the probability with which it may break its limits."""
    gradient: bool = False
    """Whether the simulator also returns its derivatives."""

    @property
    def sign(self) -> float:
        """The factor that turns this output into something to minimise."""
        return -1.0 if self.goal == "maximize" else 1.0

    @property
    def optimised(self) -> bool:
        return self.goal in ("minimize", "maximize")

    @property
    def robust_name(self) -> str:
        """What counts of an objective under uncertainty, in words."""
        return f"{self.name} mean" + f" {'+-'[self.sign < 0]} {self.spread:g} std" * bool(self.spread)

    @property
    def limited(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf


def parse_output(name: str, entry: object) -> Output:
    """The output that an entry of `[outputs]` describes. `pattern` and `file` are left to the simulator."""
    place = f"outputs.{name}"
    keys = ("goal", *_NUMBERS, "noisy", "gradient", *READING, "formula", "unit", "renamed_from", "over", "data", "std")
    spec = table(entry, place, keys)
    goal = one_of(spec["goal"], f"{place}.goal", ("minimize", "maximize", "model", "match")) if "goal" in spec else None
    given = {key: number(spec[key], f"{place}.{key}") for key in _NUMBERS if key in spec}
    noisy, gradient = (_flag(spec, key, place) for key in ("noisy", "gradient"))
    if gradient and (key := next((key for key in ("formula", "over") if key in spec), None)):
        remedy = "Give it to the numbers that the simulator returns. A formula uses the gradients of its parts."
        raise InputError(place, f"`gradient` does not combine with `{key}`", remedy)
    if "reference" in given and goal not in ("minimize", "maximize"):
        raise InputError(place, "only an objective has a `reference`", "Remove it, or give the output a goal.")
    output = Output(
        name, goal, *_band(given, place), given.get("equals"), noisy, given.get("reference"), gradient=gradient
    )
    output = replace(output, unit=parse_unit(spec, place), formula=_formula(spec, place), column=_column(spec, place))
    if goal != "match" and (key := next((key for key in ("data", "std") if key in spec), None)):
        raise InputError(place, f'`{key}` goes with goal = "match"', "Give the output that goal, or remove the key.")
    output, over = _under_uncertainty(output, given, place), _over(output, spec, place)
    return replace(output, over=over, data=parse_measured(name, over, spec) if goal == "match" else None)


def _flag(spec: Mapping[str, Any], key: str, place: str) -> bool:
    if not isinstance(flag := spec.get(key, False), bool):
        raise InputError(f"{place}.{key}", f"got {flag!r}", "Write true or false, without quotes.")
    return flag


def _under_uncertainty(output: Output, given: Mapping[str, float], place: str) -> Output:
    if "spread" in given and not output.optimised:
        raise InputError(place, "only an objective has a `spread`", "Remove it, or give a limit a `risk` instead.")
    if given.get("spread", 0.0) < 0:
        remedy = "Give 0 or more: it is subtracted from what is maximised."
        raise InputError(f"{place}.spread", f"got {given['spread']:g}", remedy)
    if "risk" in given and not output.limited:
        raise InputError(place, "a `risk` is that of breaking a limit", "Add `at_most` or `at_least`, or remove it.")
    if not LEAST_RISK <= given.get("risk", 0.5) < 1:
        remedy = f"Give a probability from {LEAST_RISK:g} to below 1, like 1e-3 for one in a thousand."
        raise InputError(f"{place}.risk", f"got {given['risk']:g}", remedy)
    return replace(output, spread=given.get("spread", 0.0), risk=given.get("risk"))


def _over(output: Output, spec: Mapping[str, Any], place: str) -> str:
    if "over" not in spec:
        return ""
    if not isinstance(over := spec["over"], str) or not over.strip():
        raise InputError(f"{place}.over", f"got {over!r:.60}", 'Name the abscissa in quotes, like over = "time".')
    if output.optimised or output.limited:
        remedy = f'Give the goal or the limit to a formula of it, like {{ formula = "max({output.name})" }}.'
        raise InputError(place, "a curve cannot be minimised, maximised or limited", remedy)
    if output.formula:
        raise InputError(place, "a formula gives a number, so it has no `over`", "Let the simulator give the curve.")
    if "pattern" in spec:
        raise InputError(place, "a `pattern` finds one number, not a curve", "Name a table's `file` and `column`.")
    return over


def _formula(spec: Mapping[str, Any], place: str) -> str:
    if "formula" not in spec:
        return ""
    if not isinstance(text := spec["formula"], str) or not text.strip():
        raise InputError(f"{place}.formula", f"got {text!r:.60}", 'Write it in quotes, like "lift / drag".')
    if len(text) > limits.RULE_LENGTH:
        raise InputError(f"{place}.formula", f"it is longer than {limits.RULE_LENGTH} characters", "Split it.")
    if other := next((key for key in READING if key in spec), None):
        raise InputError(place, f"a formula is computed, so it has no {other!r}", "Remove one of them.")
    if "noisy" in spec:
        raise InputError(place, "a formula is as noisy as its parts", "Give `noisy` to the outputs that it uses.")
    return text


def _column(spec: Mapping[str, Any], place: str) -> str | int | None:
    if "column" not in spec:
        return None
    column = spec["column"]
    if not ((isinstance(column, str) and column.strip()) or (type(column) is int and column >= 1)):
        raise InputError(f"{place}.column", f"got {column!r:.60}", "Give the column's name, or its number from 1.")
    if "pattern" in spec:
        raise InputError(place, "'column' and 'pattern' do not go together", "Remove one of them.")
    return column


def _band(given: Mapping[str, float], place: str) -> tuple[float, float]:
    if "equals" in given or "tolerance" in given:
        if "at_least" in given or "at_most" in given:
            raise InputError(place, "`equals` and `tolerance` exclude `at_least` and `at_most`", "Keep one pair.")
        if "equals" not in given or given.get("tolerance", 0.0) <= 0:
            remedy = "Write for example { equals = 5.0, tolerance = 0.01 }."
            raise InputError(place, "`equals` and a positive `tolerance` go together", remedy)
        return given["equals"] - given["tolerance"], given["equals"] + given["tolerance"]
    lower, upper = given.get("at_least", -math.inf), given.get("at_most", math.inf)
    if lower >= upper:
        remedy = "Widen the limits, or use `equals` with `tolerance`."
        raise InputError(place, f"at_least ({lower:g}) is not below at_most ({upper:g})", remedy)
    return lower, upper


def read_outputs(names: Sequence[str], result: object, over: Mapping[str, str] = {}) -> tuple[dict[str, Any], str]:
    """The finite numbers and the curves in a simulator's result, and what is wrong with it ("" if nothing).

    `over` has the name of each curve's abscissa.
    """
    result = unwrapped(result)
    if not isinstance(result, Mapping):
        if len(keys := _keys(names, over)) > 1 or finite(result) is None:
            return {}, f"expected a dict with {', '.join(keys)}, got {result!r:.80}"
        result = {names[0]: result}
    values, faults = dict[str, Any](), []
    for name in names:
        if name not in result:
            faults.append(f"output {name} is missing")
        elif name in over:
            try:
                values[name] = _curve(name, over[name], result)
            except ValueError as error:
                faults.append(f"output {name} {error}")
        elif (value := finite(result[name])) is None:
            faults.append(f"output {name} is not a finite number: {result[name]!r:.80}")
        else:
            values[name] = value
    return values, "; ".join(faults)


def read_derivatives(given: object, variables: Sequence[str]) -> dict[str, float]:
    """The finite numbers of a gradient, by variable. Without names, it must have one for each variable, in order."""
    given = unwrapped(given)
    if not isinstance(given, Mapping):
        items = _items(given)
        items = _items(items[0]) if len(items) == 1 else items
        given = dict(zip(variables, items, strict=True)) if len(items) == len(variables) else {}
    alone = {name: items[0] for name in variables if len(items := _items(given.get(name))) == 1}
    values = {name: finite(item) for name, item in alone.items() if not isinstance(item, bool)}
    return {name: value for name, value in values.items() if value is not None}


def _items(given: Any) -> list[Any]:
    """Those of a list or an array. Anything else is its only item."""
    return list(given) if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0 else [given]


def _curve(name: str, over: str, result: Mapping[str, Any]) -> Curve:
    if isinstance(given := result[name], Curve):
        return Curve.of(given.abscissae, given.values, over)
    if over not in result:
        raise ValueError(f"is a curve, and its abscissa {over} is missing")
    return Curve.of(result[over], given, over)


def _keys(names: Sequence[str], over: Mapping[str, str]) -> list[str]:
    return list(dict.fromkeys([*names, *(over[name] for name in names if name in over)]))


def check_form(names: Sequence[str], result: object, variables: Sequence[str], over: Mapping[str, str] = {}) -> None:
    """Raise `InputError` for a result that shows a slip of the caller's, and not a design that failed."""
    result, names = unwrapped(result), _keys(names, over)
    if isinstance(result, Mapping):
        others = {str(key).lower(): key for key in result if key not in names and key not in variables}
        for name in (name for name in names if name not in result):
            if near := difflib.get_close_matches(name.lower(), others, n=1, cutoff=0.8):
                raise InputError("outputs", f"unknown key {others[near[0]]!r}", f"Did you mean {name!r}?")
    elif isinstance(result, list | tuple) or (len(names) > 1 and (np.size(result) > 1 or finite(result) is not None)):
        raise InputError("outputs", f"got {result!r:.60}", f"Pass a dict with {', '.join(names):.200}.")


def unwrapped(result: Any) -> Any:
    """A pandas Series, a data frame of curves or a named tuple as a dict."""
    if hasattr(result, "columns") and hasattr(result, "to_dict"):
        return {key: result[key] for key in result.columns}
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return result._asdict()
    return result.to_dict() if hasattr(result, "to_dict") and getattr(result, "ndim", None) == 1 else result


def finite(value: Any) -> float | None:
    if np.ma.is_masked(value):
        return None
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, str | bytes):
        return None
    try:
        return float(value) if math.isfinite(value) else None
    except (TypeError, ValueError, OverflowError):
        return None
