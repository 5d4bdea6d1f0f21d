"""The store's Zarr arrays: which there are, and what each holds of a row or an iteration."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from surrogate_core.base.curve import Curve
from surrogate_core.data.columns import OWN_ABSCISSAE
from surrogate_core.data.history import Iteration, Row
from surrogate_core.spec.gradients import Gradients, joined, read_gradients
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.space import Space
from surrogate_core.spec.variables import Fixed, Variable

from .codec import Entry
from .curves import POINTS, curve_from, reference
from .encoding import Format
from .record import Record

ITERATIONS = "eval_iterations"
STATUS = "eval_status"
EXTRA = "eval_extra"
"""The array, if any row needs it, that holds as JSON the fields that have no array of their own."""
VARIABLE = "eval_variable"
"""The second dimension of the gradients, and the array of its labels."""
INACTIVE = "eval_inactive_"
"""Before a conditional variable's name: whether it is inactive in each row."""
_GRADIENT_ROWS = 512
_TYPES = {bool: "bool", int: "int64", float: "float64", str: "string"}
_PLAIN = {STATUS: "status", "eval_message": "message", "eval_origin": "origin", "eval_worker": "worker"}
_IN_ARRAYS = {"id", "x", "outputs", "iteration", "started", "seconds", *_PLAIN.values()}


@dataclass(frozen=True)
class Column:
    """An array of rows, of `labels` or, inside the subgroup, of iterations. With a `width`, each value is a list."""

    path: str
    data_type: str
    value: Callable[[Any], Any]
    chunk: int = 2048
    attributes: Mapping[str, Any] = field(default_factory=dict)
    width: int = 0
    labels: tuple[str, ...] = ()

    @cached_property
    def format(self) -> Format:
        return (
            Format(self.data_type, (self.chunk, self.width), ".")
            if self.width
            else Format(self.data_type, (self.chunk,))
        )

    @cached_property
    def dimension(self) -> str:
        if self.labels:
            return self.path
        return "iteration" if self.path.startswith(f"{ITERATIONS}/") else "evaluation"

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (self.dimension, VARIABLE) if self.width else (self.dimension,)

    def items(self, record: Record) -> Sequence[Any]:
        return self.labels or (record.iterations if self.dimension == "iteration" else record.rows)


def columns(record: Record, problem: Problem) -> list[Column]:
    """The arrays of a record that has this problem, all but those of its curves."""
    unix_time = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    extra = [Column(EXTRA, "string", lambda row: json.dumps(_extra(problem, record.entry(row))))]
    units = {name: {"units": unit} if unit else {} for name, unit in problem.units.items()}
    variables = ((v.name, _type_of(v, record.rows)) for v in problem.space.variables)
    return [
        *(Column(name, kind, _entry("x", name), attributes=units[name]) for name, kind in variables),
        *(Column(name, "float64", _entry("outputs", name), attributes=units[name]) for name in problem.number_names),
        *(Column(POINTS + name, "int64", _points(name)) for name in problem.curves),
        *_gradient_columns(problem),
        *_inactive_columns(problem.space),
        Column("eval_id", "int64", _field("id")),
        Column("eval_iteration", "int64", _field("iteration")),
        Column("eval_started", "float64", _field("started"), attributes=unix_time),
        Column("eval_seconds", "float64", _field("seconds")),
        *(Column(path, "string", _field(name)) for path, name in _PLAIN.items()),
        *(extra if has_extra(record, problem, range(len(record.rows))) else []),
        Column(f"{ITERATIONS}/iteration", "int64", _field("number")),
        Column(f"{ITERATIONS}/criterion", "float64", _criterion),
        Column(f"{ITERATIONS}/hyperparameters", "string", lambda i: json.dumps(i.info.get("hyperparameters")), 512),
        Column(f"{ITERATIONS}/state", "string", lambda i: json.dumps(i.state), 512),
        Column(f"{ITERATIONS}/details", "string", lambda i: _details(record.entry(i)), 512),
    ]


def has_extra(record: Record, problem: Problem, rows: Iterable[int]) -> bool:
    """Whether one of these rows has a field without an array of its own."""
    return any(_extra(problem, record.entry(record.rows[i])) for i in rows)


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
        gradients = read_gradients(problem, {key: arrays[key][i] for key in problem.gradient_keys.values()})
        gradients = joined(gradients if arrays[STATUS][i] != "pending" else {}, extra.pop("gradients", {}))
        times = {name: arrays[f"eval_{name}"][i] for name in ("started", "seconds")}
        return {
            "id": i,
            "x": {name: arrays[name][i] for name in problem.space.names},
            "outputs": {} if arrays[STATUS][i] == "pending" else outputs,
            "iteration": arrays["eval_iteration"][i],
            **{name: None if math.isnan(value) else value for name, value in times.items()},
            **{name: arrays[path][i] for path, name in _PLAIN.items()},
            "gradients": gradients,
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


def _gradient_columns(problem: Problem) -> list[Column]:
    smooth = problem.space.smooth

    def derivatives(name: str) -> Callable[[Row], list[float]]:
        return lambda row: [row.gradients.get(name, {}).get(by, math.nan) for by in smooth]

    keys = problem.gradient_keys.items()
    found = [Column(key, "float64", derivatives(name), _GRADIENT_ROWS, width=len(smooth)) for name, key in keys]
    return [*found, Column(VARIABLE, "string", str, labels=smooth)] if found else []


def _inactive_columns(space: Space) -> list[Column]:
    parents = list({name for condition in space.conditions.values() for name in condition.names})

    @cache
    def inactive(*values: Any) -> tuple[str, ...]:
        return space.inactive(dict(zip(parents, values, strict=True)))

    def flag(name: str) -> Callable[[Row], bool]:
        return lambda row: name in inactive(*(row.x[parent] for parent in parents))

    return [
        Column(INACTIVE + v.name, "bool", flag(v.name), attributes={"when": v.when}) for v in space.variables if v.when
    ]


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


def _unused(problem: Problem, gradients: Gradients) -> Gradients:
    """The derivatives that have no array since an edit."""
    smooth, keys = set(problem.space.smooth), problem.gradient_keys
    rest = {
        name: {by: v for by, v in each.items() if name not in keys or by not in smooth}
        for name, each in gradients.items()
    }
    return {name: each for name, each in rest.items() if each}


def _extra(problem: Problem, row: Entry) -> Entry:
    extra = {name: value for name, value in row.items() if name not in _IN_ARRAYS}
    if "gradients" in extra and (unused := _unused(problem, extra.pop("gradients"))):
        extra["gradients"] = unused
    if outputs := extra.get("dropped", {}).get("outputs"):
        places = {key: reference(key, value) for key, value in outputs.items() if isinstance(value, Curve)}
        extra["dropped"] = extra["dropped"] | {"outputs": outputs | places}
    return extra


def _details(iteration: Entry) -> str:
    info = {key: value for key, value in iteration["info"].items() if key != "hyperparameters"}
    return json.dumps({key: value for key, value in iteration.items() if key != "state"} | {"info": info})
