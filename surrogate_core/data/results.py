"""How a result becomes a finished row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..spec.problem import SHORT, Problem
from ..spec.units import quantity
from .history import Row

UNDEFINED = "the formula of "
"""How the message begins if a row has failed for no other reason than that a formula has no value."""


def finished(problem: Problem, row: Row, outputs: Mapping[str, Any], fault: str | None) -> Row:
    """The row with the outputs that its run gave and the formulas of those. It has failed if there is a `fault`.

    A formula that is undefined fails the row too, if it has a goal or a limit, and so does a curve that does not reach
    all its data.
    """
    known = problem.completed(row.x, outputs)
    if fault is None:
        undefined = (_undefined(problem, name, row, known) for name in _lacking(problem, known))
        fault = "; ".join([*problem.shortfalls(known), *undefined]) or None
    return replace(row, outputs=known, status="done" if fault is None else "failed", message=fault or "")


def failed_by_problem(row: Row) -> bool:
    """Whether a row's run went well, and only the problem's formulas or data have failed it. An edit may mend that."""
    return row.status == "failed" and row.message.startswith((UNDEFINED, SHORT))


def amended(problem: Problem, row: Row, outputs: Mapping[str, Any]) -> Row:
    """A finished row with those of the outputs that it lacked. Its status and its other values stay."""
    return replace(row, outputs=problem.completed(row.x, {**outputs, **row.outputs}))


def _lacking(problem: Problem, known: Mapping[str, Any]) -> list[str]:
    """The formulas with a goal or a limit that have no value, although all their parts have one."""
    names = (output.name for output in problem.outputs if output.formula and (output.goal or output.limited))
    return [name for name in names if name not in known and known.keys() >= set(problem.formulas[name].parts)]


def _undefined(problem: Problem, name: str, row: Row, known: Mapping[str, Any]) -> str:
    formula, values = problem.formulas[name], {**row.x, **known}
    used = ", ".join(f"{each} = {quantity(values[each], '')}" for each in (*formula.parts, *formula.variables))
    return f"{UNDEFINED}{name} has no finite value for {used:.200}"
