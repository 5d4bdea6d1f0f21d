"""A study's rows as one table."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..spec.inactive import marked
from ..spec.problem import Problem
from .history import Row

OWN_ABSCISSAE = "eval_over_"
"""Before a curve's name: its abscissae, where curves with one `over` disagree on them."""


def columns(problem: Problem, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """The id, the variables, the outputs and the record of each run. What a row lacks is NaN, or None for a time.

    The cells of a curve, and those of its `over`, are arrays. An inactive variable is NaN.
    """
    nan = float("nan")
    return {
        "eval_id": [row.id for row in rows],
        **design_columns(problem, [row.x for row in rows]),
        **_outputs(problem, rows),
        **{
            title: [row.gradients.get(name, {}).get(by, nan) for row in rows]
            for title, (name, by) in derivatives(problem).items()
        },
        "eval_status": [row.status for row in rows],
        "eval_iteration": [row.iteration for row in rows],
        "eval_started": [None if row.started is None else datetime.fromtimestamp(row.started, UTC) for row in rows],
        "eval_seconds": [nan if row.seconds is None else row.seconds for row in rows],
        "eval_message": [row.message for row in rows],
        "eval_origin": [row.origin for row in rows],
    }


def design_columns(problem: Problem, designs: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A column for each variable, with NaN where it is inactive."""
    shown = [marked(problem, x, float("nan")) for x in designs]
    return {name: [x[name] for x in shown] for name in problem.space.names}


def derivatives(problem: Problem) -> dict[str, tuple[str, str]]:
    """The columns of the gradients, each with its output and its variable."""
    return {f"{key}_{by}": (name, by) for name, key in problem.gradient_keys.items() for by in problem.space.smooth}


def sharing(problem: Problem) -> dict[str, list[str]]:
    """For the name of each abscissa, the curves over it."""
    curves = problem.curves
    return {over: [name for name in curves if curves[name] == over] for over in curves.values()}


def common_abscissae(row: Row, names: Sequence[str]) -> Floats | None:
    """The abscissae of those of these curves that the row has. None if it has none, or if they `disagree`."""
    found = [row.outputs[name].abscissae for name in names if name in row.outputs]
    return found[0] if found and all(each is found[0] or np.array_equal(each, found[0]) for each in found) else None


def disagree(rows: Sequence[Row], names: Sequence[str]) -> bool:
    """Whether these curves have different abscissae in one of the rows."""
    return any(common_abscissae(row, names) is None and row.outputs.keys() & set(names) for row in rows)


def _outputs(problem: Problem, rows: Sequence[Row]) -> dict[str, list[Any]]:
    table, groups = dict[str, list[Any]](), sharing(problem)
    for name in problem.output_names:
        values = [row.outputs.get(name, np.nan) for row in rows]
        if over := problem.curves.get(name):
            table[over] = [np.nan if (x := common_abscissae(row, groups[over])) is None else x for row in rows]
            if disagree(rows, groups[over]):
                table[OWN_ABSCISSAE + name] = [getattr(curve, "abscissae", np.nan) for curve in values]
        table[name] = [getattr(value, "values", value) for value in values]
    return table
