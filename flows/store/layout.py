"""The store's Zarr arrays: which there are, and what each holds of a row or an iteration."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from surrogate_core.base.curve import Curve
from surrogate_core.data.columns import OWN_ABSCISSAE
from surrogate_core.data.history import Iteration, Row
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Fixed, Variable

from .codec import Entry
from .curves import POINTS, curve_from, reference
from .encoding import Format
from .record import Record

ITERATIONS = "eval_iterations"
STATUS = "eval_status"
EXTRA = "eval_extra"
"""The array, if any row needs it, that holds as JSON the fields that have no array of their own."""
_TYPES = {bool: "bool", int: "int64", float: "float64", str: "string"}
_PLAIN = {STATUS: "status", "eval_message": "message", "eval_origin": "origin", "eval_worker": "worker"}
_IN_ARRAYS = {"id", "x", "outputs", "iteration", "started", "seconds", *_PLAIN.values()}


@dataclass(frozen=True)
class Column:
    """A one-dimensional array, of rows or, inside the subgroup, of iterations."""

    path: str
    data_type: str
    value: Callable[[Any], Any]
    chunk: int = 2048
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def format(self) -> Format:
        return Format(self.data_type, (self.chunk,))

    @cached_property
    def dimension(self) -> str:
        return "iteration" if self.path.startswith(f"{ITERATIONS}/") else "evaluation"

    def items(self, record: Record) -> list[Any]:
        return record.iterations if self.dimension == "iteration" else record.rows


def columns(record: Record, problem: Problem) -> list[Column]:
    """The one-dimensional arrays of a record that has this problem."""
    unix_time = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    extra = [Column(EXTRA, "string", lambda row: json.dumps(_extra(record.entry(row))))]
    units = {name: {"units": unit} if unit else {} for name, unit in problem.units.items()}
    variables = ((v.name, _type_of(v, record.rows)) for v in problem.space.variables)
    return [
        *(Column(name, kind, _entry("x", name), attributes=units[name]) for name, kind in variables),
        *(Column(name, "float64", _entry("outputs", name), attributes=units[name]) for name in problem.number_names),
        *(Column(POINTS + name, "int64", _points(name)) for name in problem.curves),
        Column("eval_id", "int64", _field("id")),
        Column("eval_iteration", "int64", _field("iteration")),
        Column("eval_started", "float64", _field("started"), attributes=unix_time),
        Column("eval_seconds", "float64", _field("seconds")),
        *(Column(path, "string", _field(name)) for path, name in _PLAIN.items()),
        *(extra if has_extra(record, range(len(record.rows))) else []),
        Column(f"{ITERATIONS}/iteration", "int64", _field("number")),
        Column(f"{ITERATIONS}/criterion", "float64", _criterion),
        Column(f"{ITERATIONS}/hyperparameters", "string", lambda i: json.dumps(i.info.get("hyperparameters")), 512),
        Column(f"{ITERATIONS}/state", "string", lambda i: json.dumps(i.state), 512),
        Column(f"{ITERATIONS}/details", "string", lambda i: _details(record.entry(i)), 512),
    ]


def has_extra(record: Record, rows: Iterable[int]) -> bool:
    """Whether one of these rows has a field without an array of its own."""
    return any(not record.entry(record.rows[i]).keys() <= _IN_ARRAYS for i in rows)


def rows_from(problem: Problem, arrays: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """The rows that the arrays hold, as a commit has them. A curve that is not whole there is None."""

    def output(i: int, name: str) -> Any:
        if name not in problem.curves:
            return arrays[name][i]
        abscissae = OWN_ABSCISSAE + name if OWN_ABSCISSAE + name in arrays else problem.curves[name]
        return curve_from(arrays, i, name, abscissae, points) if (points := arrays[POINTS + name][i]) else math.nan

    def row(i: int) -> dict[str, Any]:
        found = {name: output(i, name) for name in problem.output_names}
        outputs = {name: value for name, value in found.items() if not isinstance(value, float) or math.isfinite(value)}
        extra = json.loads(arrays[EXTRA][i] or "{}") if EXTRA in arrays else {}
        dropped = extra.get("dropped", {}).get("outputs", {})
        dropped |= {key: curve_from(arrays, i, **value) for key, value in dropped.items() if isinstance(value, dict)}
        times = {name: arrays[f"eval_{name}"][i] for name in ("started", "seconds")}
        return {
            "id": i,
            "x": {name: arrays[name][i] for name in problem.space.names},
            "outputs": {} if arrays[STATUS][i] == "pending" else outputs,
            "iteration": arrays["eval_iteration"][i],
            **{name: None if math.isnan(value) else value for name, value in times.items()},
            **{name: arrays[path][i] for path, name in _PLAIN.items()},
            **extra,
        }

    return [row(i) for i in range(len(arrays["eval_id"]))]


def iterations_from(arrays: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """The iterations that the arrays hold, as a commit has them."""
    iterations = []
    for texts in zip(
        *(arrays[f"{ITERATIONS}/{name}"] for name in ("details", "state", "hyperparameters")), strict=True
    ):
        details, state, hyperparameters = map(json.loads, texts)
        details["info"] |= {} if hyperparameters is None else {"hyperparameters": hyperparameters}
        iterations.append(details | {"state": state})
    return iterations


def _type_of(variable: Variable, rows: list[Row]) -> str:
    """Whole numbers are stored as such, unless rows from before an edit, or imported ones, hold fractions."""
    kind = type(variable.constant if isinstance(variable, Fixed) else variable.value(0.5))
    fractions = kind is int and any(not float(row.x[variable.name]).is_integer() for row in rows)
    return _TYPES[float if fractions else kind]


def _field(name: str) -> Callable[[Any], Any]:
    return lambda item: math.nan if (value := getattr(item, name)) is None else value


def _entry(part: str, name: str) -> Callable[[Row], Any]:
    return lambda row: getattr(row, part).get(name, math.nan)


def _points(name: str) -> Callable[[Row], int]:
    return lambda row: len(row.outputs.get(name, ()))


def _criterion(iteration: Iteration) -> float:
    value = iteration.info.get("criterion")
    first = value[0] if isinstance(value, list) and value else value
    return float(first) if isinstance(first, int | float) else math.nan


def _extra(row: Entry) -> Entry:
    extra = {name: value for name, value in row.items() if name not in _IN_ARRAYS}
    if outputs := extra.get("dropped", {}).get("outputs"):
        places = {key: reference(key, value) for key, value in outputs.items() if isinstance(value, Curve)}
        extra["dropped"] = extra["dropped"] | {"outputs": outputs | places}
    return extra


def _details(iteration: Entry) -> str:
    info = {key: value for key, value in iteration["info"].items() if key != "hyperparameters"}
    return json.dumps({key: value for key, value in iteration.items() if key != "state"} | {"info": info})
