"""Any strategy as a generator of the gest-api standard, which libEnsemble, Optimas and Xopt drive."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from surrogate_core.base.errors import InputError, whole
from surrogate_core.data.history import Row
from surrogate_core.spec.problem import Problem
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
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        problem = Problem.from_dict({"variables": _variables(vocs), "outputs": _outputs(vocs), "rules": rules})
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
        study.budget += max(count - len(self._unsent) - study.remaining, 0)
        while (lacking := count - len(self._unsent)) > 0:
            if not (rows := study.ask(lacking) or study.fill(lacking)):
                problem = f"only {len(self._unsent)} allowed designs are left, not {count}"
                raise InputError("num_points", problem, "Ask for fewer.")
            self._unsent += rows
        rows, self._unsent = self._unsent[:count], self._unsent[count:]
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**row.x, **constants, "_id": row.id} for row in rows]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Take results. One with a missing or non-finite output is a failure; one without `_id` is from elsewhere."""
        study, names = self.study, self.study.problem.space.names
        for result in results:
            x = {name: _scalar(result[name]) for name in names if name in result}
            outputs = {name: result[name] for name in study.problem.output_names if name in result}
            if (id := result.get("_id")) is None:
                id = next((row.id for row in study.pending if row.x == x), None)
            if id is None:
                study.add(x, outputs)
            else:
                study.tell(whole(id, "_id"), outputs)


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
    return value.item() if isinstance(value, np.generic) else value
