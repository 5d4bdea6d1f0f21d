"""Any strategy as a generator of the gest-api standard, which libEnsemble, Optimas and Xopt drive."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from surrogate_core.base.arrays import Value
from surrogate_core.base.errors import InputError, table, whole
from surrogate_core.data.history import Row
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Choice, Fixed, Levels, Ordered, Variable
from surrogate_core.study import Study

try:
    import gest_api
    from gest_api import vocs as standard
except ImportError as error:
    raise ImportError("The generator needs gest-api: pip install 'surrogate-flows[gest]'") from error

__all__ = ["Generator"]

_GOALS = {
    standard.MinimizeObjective: "minimize",
    standard.MaximizeObjective: "maximize",
    standard.ExploreObjective: "model",
}
_VARIABLE_KEYS, _OUTPUT_KEYS = ("levels", "costs", "when"), ("gradient",)
"""The keys of a study file that a VOCS has no place for."""


class Generator(gest_api.Generator):  # type: ignore[misc]
    """Any strategy as a gest-api generator, for libEnsemble, Optimas or Xopt. Import it from `surrogate_flows.gest`.

    The VOCS is translated as follows:

    - A range becomes a real variable, or an integer one if its `dtype` is an integer type.
    - A set becomes ordered values if it holds numbers, and unordered choices otherwise.
    - `MINIMIZE`, `MAXIMIZE` and `EXPLORE` become the goals `minimize`, `maximize` and `model`.
    - Constraints become `at_most`, `at_least` or both.
    - Constants are passed on with each point.
    - Observables are ignored, unless there is no other output. Then they are modelled.
    - Contextual and array variables are refused.

    Args:
        vocs: The variables, objectives and constraints, as a `gest_api.vocs.VOCS`.
        budget: The number of evaluations to plan for. The framework decides when to stop, so it may ask for more.
        seed: Seeds every random choice.
        strategy: A strategy's name, or a dict of `name` and its options.
        rules: Constraints on the variables, as in a study file.
        keys: By name, what a VOCS cannot say, as in a study file: a variable's `when`, or its `levels` and `costs`, and
            an output's `gradient`. The `levels` are the variable's set, in order from coarse to fine.

    Attributes:
        study: The `Study` that holds the results, the best design and the models.
    """

    returns_id = True

    def __init__(
        self,
        vocs: Any,
        budget: int = 100,
        seed: int = 0,
        strategy: str | Mapping[str, Any] = "auto",
        rules: Sequence[str] = (),
        keys: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        variables, outputs = _variables(vocs), _outputs(vocs)
        for name, given in table({} if keys is None else keys, "keys", (*variables, *outputs)).items():
            if name in variables:
                variables[name] = _with_keys(variables[name], given, f"keys.{name}")
            else:
                outputs[name] |= table(given, f"keys.{name}", _OUTPUT_KEYS)
        problem = Problem.from_dict({"variables": variables, "outputs": outputs, "rules": rules})
        self.study = Study(problem, budget, seed, strategy, {"converged": False})
        self._unsent: list[Row] = []

    def _validate_vocs(self, vocs: Any) -> None:
        if not isinstance(vocs, standard.VOCS):
            raise InputError("vocs", f"got a {type(vocs).__name__}", "Pass a gest_api.vocs.VOCS.")
        for name, entry in (vocs.variables | vocs.objectives | vocs.constraints).items():
            if isinstance(entry, standard.ContextualVariable):
                raise InputError(f"vocs.{name}", "contextual variables are not supported", "Make it a constant.")
            if entry.dtype is not None and np.dtype(entry.dtype).shape:
                raise InputError(f"vocs.{name}", "arrays are not supported", "Give each element a name.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return exactly `num_points` designs, or one by default, each with an `_id`.

        While the strategy waits for results, the designs fill the space. If too few allowed designs are left, this
        raises `InputError`, which is a `ValueError`.
        """
        study, count = self.study, 1 if num_points is None else whole(num_points, "num_points", least=0)
        study.budget = max(study.budget, math.ceil(study.spent) + count - len(self._unsent))
        while (lacking := count - len(self._unsent)) > 0:
            if not (rows := study.ask(lacking) or study.fill(lacking)):
                problem = f"only {len(self._unsent)} allowed designs are left, not {count}"
                raise InputError("num_points", problem, "Ask for fewer.")
            self._unsent += rows
        rows, self._unsent = self._unsent[:count], self._unsent[count:]
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**row.x, **constants, "_id": row.id} for row in rows]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Take results. One with a missing, masked or non-finite output is a failure.

        A result with an `_id` must have the variables that were suggested under it, to single precision. One without
        answers a pending design that has its variables, or else is added as a result from elsewhere. If any result is
        refused with `InputError`, none is taken.
        """
        study, problem = self.study, self.study.problem
        waiting = {row.id: row for row in study.pending}
        given = [_known(table(result, f"results[{i}]")) for i, result in enumerate(results)]
        ids = {i: self._claim(result, waiting, f"results[{i}]") for i, result in enumerate(given) if "_id" in result}
        designs = {i: self._design(result, f"results[{i}]") for i, result in enumerate(given) if i not in ids}
        for i, result in enumerate(given):
            outputs = {name: result[name] for name in problem.output_names if name in result}
            outputs |= {key: results[i][key] for key in problem.gradient_keys.values() if key in result}
            if i in ids:
                study.tell(ids[i], outputs)
            elif asked := next((row for row in waiting.values() if not self._differing(row, designs[i])), None):
                study.tell(waiting.pop(asked.id).id, outputs)
            else:
                study.add(designs[i], outputs)

    def _claim(self, result: Mapping[str, Any], waiting: dict[int, Row], place: str) -> int:
        """The result's `_id`, whose row is taken out of those `waiting`."""
        id, remedy = whole(result["_id"], f"{place}._id"), "Leave out `_id` if the result is from another generator."
        if not 0 <= id < len(self.study.rows):
            raise InputError(place, f"_id is {id}, and the generator has no such row", remedy)
        row = self.study.rows[id]
        if name := self._differing(row, result):
            raise InputError(place, f"{name} is {result[name]!r:.60}, but _id {id} has {row.x[name]!r}", remedy)
        if waiting.pop(id, None) is None:
            raise InputError(place, f"_id {id} has a result already", "Leave out `_id` for a repeated run.")
        return id

    def _design(self, result: Mapping[str, Any], place: str) -> dict[str, Value]:
        """The result's variables. A listed value or a bound that was held in fewer digits is still that value."""
        space, x = self.study.problem.space, {}
        for variable in (variable for variable in space.variables if variable.name in result):
            value, exact = result[variable.name], _landmarks(variable)
            x[variable.name] = (
                value if value in exact else next((e for e in exact if self._same(variable, e, value)), value)
            )
        return space.read(x, place)

    def _differing(self, row: Row, result: Mapping[str, Any]) -> str | None:
        """The first variable in which the result is not of the row's design."""
        space = self.study.problem.space
        inactive = space.inactive(row.x)
        given = (variable for variable in space.variables if variable.name in result and variable.name not in inactive)
        return next((v.name for v in given if not self._same(v, row.x[v.name], result[v.name])), None)

    def _same(self, variable: Variable, value: Value, given: Any) -> bool:
        """Whether `given` is `value`, perhaps after a stay in an array of single precision or of the VOCS's type."""
        if not isinstance(value, float) or not isinstance(given, Real):
            return isinstance(given, Real | str) and given == value
        half = np.dtype(self.vocs.variables[variable.name].dtype) == np.float16
        with np.errstate(over="ignore"):
            ours, theirs = np.array([value, given], dtype=np.float16 if half else np.float32).tolist()
        # Beyond the type's range all numbers are 0 or infinite alike.
        return given == value or (ours == theirs and (0 < abs(ours) < math.inf or given == ours))


def _landmarks(variable: Variable) -> Sequence[Any]:
    if isinstance(variable, Ordered | Choice | Levels):
        return variable.values
    return (variable.constant,) if isinstance(variable, Fixed) else (variable.lower, variable.upper)


def _known(result: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that have a value, as Python's own types."""
    return {name: _scalar(value) for name, value in result.items() if not (value is None or np.ma.is_masked(value))}


def _variables(vocs: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, variable in vocs.variables.items():
        if isinstance(variable, standard.DiscreteVariable):
            values = sorted(map(_scalar, variable.values), key=str)  # A set's order differs from run to run.
            ordered = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
            entries[name] = {"value": values[0]} if len(values) == 1 else {"values" if ordered else "choices": values}
        else:
            kind = "integer" if np.dtype(variable.dtype).kind in "iu" else "real"
            entries[name] = {"lower": variable.domain[0], "upper": variable.domain[1], "type": kind}
    return entries


def _with_keys(entry: dict[str, Any], given: object, place: str) -> dict[str, Any]:
    keys = dict(table(given, place, _VARIABLE_KEYS))
    if "levels" not in keys:
        return entry | keys
    if "costs" not in keys:
        raise InputError(place, "a generator is not told the runs' times", "Give the `levels` their `costs`.")
    values, levels = entry.get("values", entry.get("choices", [])), keys["levels"]
    if not (isinstance(levels, list | tuple) and len(levels) == len(values) and all(v in levels for v in values)):
        remedy = "Give the variable a set in the VOCS, and list that from coarse to fine."
        raise InputError(f"{place}.levels", f"{levels!r:.60} are not the variable's values", remedy)
    return keys


def _outputs(vocs: Any) -> dict[str, Any]:
    entries: dict[str, dict[str, Any]] = {
        name: {"goal": next((goal for kind, goal in _GOALS.items() if isinstance(objective, kind)), None)}
        for name, objective in vocs.objectives.items()
    }
    for name, constraint in vocs.constraints.items():
        entry = entries.setdefault(name, {})
        if isinstance(constraint, standard.BoundsConstraint):
            entry["at_least"], entry["at_most"] = constraint.range
        else:
            entry["at_most" if isinstance(constraint, standard.LessThanConstraint) else "at_least"] = constraint.value
    return entries or {name: {"goal": "model"} for name in sorted(vocs.observables)}


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
