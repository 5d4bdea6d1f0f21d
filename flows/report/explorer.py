"""The data from which the page predicts as the user moves the variables."""

import base64
from typing import Any

import numpy as np

from surrogate_core.spec.logic import Comparison, Membership, Statement
from surrogate_core.spec.rules import EQUALITY_TOLERANCE, Rule
from surrogate_core.spec.variables import Choice, Fixed, Integer, Ordered, Pinned, Variable
from surrogate_core.surrogates.unrolled import unrolled, unrolled_steps

from .answer import demand
from .figures import Section
from .view import View

_PACKED = 200
"""An array with more numbers than this is packed, and stored once however many models have it."""


def explorer(view: View) -> Section | None:
    if view.models is None or view.centre is None or not view.fitted:
        return None
    lead = (
        f"Move the variables from evaluation {view.centre.id}, and see what the models predict. The blue band is the "
        "95% interval of the mean, on a scale that spans the results."
    )
    if any(view.models.noise[view.problem.output_names[j]] for j in view.fitted):
        lead += " The grey band holds 95% of new runs."
    lead += " The predictions are of the last level." * bool(view.levels)
    lead += " An inactive variable is grey, and has no effect." * bool(view.problem.space.conditions)
    return Section("explorer", "Try a design", lead + " Dashed lines are limits." * bool(view.problem.constraints))


def explorer_data(view: View) -> dict[str, Any] | None:
    """What `explorer.js` reads."""
    if view.models is None or view.centre is None or not view.fitted:
        return None
    problem, arrays = view.problem, dict[tuple[Any, ...], int]()
    names = [problem.output_names[j] for j in dict.fromkeys([*view.fitted, *problem.sources(view.fitted)])]
    models = [[name, _packed(unrolled(view.models.by_output[name]), arrays)] for name in names]
    space, start = problem.space, problem.space.at_rest(view.centre.x)
    return {
        "variables": [_variable(variable, start[variable.name]) for variable in space.variables],
        "conditions": [[name, _statement(when), space.rests[name]] for name, when in space.conditions.items()],
        "outputs": [_output(view, j) for j in view.fitted],
        "rules": list(map(_rule, problem.rules)),
        "models": models,
        "arrays": [{"shape": shape, "bytes": base64.b64encode(data).decode()} for shape, data in arrays],
    }


def _variable(variable: Variable, start: object) -> dict[str, Any]:
    common = {"name": variable.name, "unit": variable.unit, "start": start}
    if isinstance(variable, Fixed):
        coordinate = variable.coordinate(variable.constant) if isinstance(variable, Pinned) else None
        return common | {"kind": "fixed", "coordinate": coordinate}
    if isinstance(variable, Choice | Ordered):
        return common | {"kind": "choice" if isinstance(variable, Choice) else "ordered", "values": variable.values}
    span = {"lower": variable.lower, "upper": variable.upper, "log": variable.log}
    return common | span | {"kind": "integer" if isinstance(variable, Integer) else "real"}


def _output(view: View, j: int) -> dict[str, Any]:
    assert view.models is not None
    output, y = view.problem.outputs[j], view.model(j).y
    doubt = "" if view.predicts(j) else "This model predicts little."
    doubt = "This interval is a guess." if view.model(j).blind.unknown else doubt
    return {
        "name": output.name,
        "unit": output.unit,
        "demand": demand(output) if output.goal or output.limited else "",
        "limits": [output.lower, output.upper],
        "span": [y.min(), y.max()],
        "scatters": bool(view.models.noise[output.name]),
        "doubt": doubt,
    }


def _rule(rule: Rule) -> dict[str, Any]:
    if rule.statement:
        return {"text": rule.text, "statement": _statement(rule.statement)}
    kind = {"equality": rule.equality, "strict": rule.strict, "tolerance": EQUALITY_TOLERANCE * rule.scale}
    return {"text": rule.text, "steps": unrolled_steps(rule.steps), "names": rule.names, **kind}


def _statement(statement: Statement) -> dict[str, Any]:
    if isinstance(statement, Comparison):
        return {"names": statement.names, "steps": unrolled_steps(statement.steps), "sign": statement.sign}
    if isinstance(statement, Membership):
        return {"names": statement.names, "labels": statement.labels, "wanted": statement.wanted}
    return {"parts": list(map(_statement, statement.parts)), "every": statement.every}


def _packed(value: Any, arrays: dict[tuple[Any, ...], int]) -> Any:
    """`value` with the number in `arrays` of each large array in its place."""
    if isinstance(value, np.ndarray) and value.size > _PACKED:
        return {"packed": arrays.setdefault((value.shape, value.astype("<f8").tobytes()), len(arrays))}
    if isinstance(value, dict):
        return {key: _packed(item, arrays) for key, item in value.items()}
    return [_packed(item, arrays) for item in value] if isinstance(value, list | tuple) else value
