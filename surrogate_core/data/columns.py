"""A study's rows as one table."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from ..spec.problem import Problem
from .history import Row


def columns(problem: Problem, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """The id, the variables, the outputs and the record of each run. What a row lacks is NaN, or None for a time."""
    nan = float("nan")
    return {
        "eval_id": [row.id for row in rows],
        **{name: [row.x[name] for row in rows] for name in problem.space.names},
        **{name: [row.outputs.get(name, nan) for row in rows] for name in problem.output_names},
        "eval_status": [row.status for row in rows],
        "eval_iteration": [row.iteration for row in rows],
        "eval_started": [None if row.started is None else datetime.fromtimestamp(row.started, UTC) for row in rows],
        "eval_seconds": [nan if row.seconds is None else row.seconds for row in rows],
        "eval_message": [row.message for row in rows],
        "eval_origin": [row.origin for row in rows],
    }
