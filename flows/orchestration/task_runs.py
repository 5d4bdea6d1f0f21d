"""Evaluations as Prefect task runs.

They are reported the way Prefect's own task engine reports its runs, as events, but from the driver and in batches:
that costs a small part of a task run through a task runner, and workers need no access to Prefect.
"""

import uuid
from datetime import UTC, datetime
from typing import Any

from surrogate_core.data.history import Row

from ..store.summary import assignments

_LONGEST = 10_000
"""Characters of a message that Prefect gets. The store has all of it."""


def task_run_id(study_run: str, row: Row) -> str:
    return str(uuid.uuid5(uuid.UUID(study_run), str(row.id)))


def outcome_of(row: Row) -> str:
    return assignments(row.outputs) if row.status == "done" else row.message


def event(id: str, flow_run: str, row: Row, state: str, message: str, since: float, now: float) -> dict[str, Any]:
    """The event that puts the row's task run, which began at `since`, into `state`."""
    name, kind, message = f"evaluation {row.id}", state.upper(), _clipped(message)
    task_run: dict[str, Any] = {"name": name, "task_key": "evaluation", "dynamic_key": id, "run_count": 1}
    task_run |= {"tags": [row.origin], "start_time": _stamp(since), "expected_start_time": _stamp(since)}
    if state != "Running":
        task_run |= {"end_time": _stamp(now), "total_run_time": max(now - since, 0.0)}
    return {
        "id": str(uuid.uuid4()),
        "occurred": _stamp(now),
        "event": f"prefect.task-run.{state}",
        "resource": {
            "prefect.resource.id": f"prefect.task-run.{id}",
            "prefect.resource.name": name,
            "prefect.state-message": message,
            "prefect.state-name": state,
            "prefect.state-timestamp": _stamp(now),
            "prefect.state-type": kind,
            "prefect.orchestration": "client",
        },
        "related": [{"prefect.resource.id": f"prefect.flow-run.{flow_run}", "prefect.resource.role": "flow-run"}],
        "payload": {
            "intended": {"from": None, "to": kind},
            "initial_state": None,
            "validated_state": {"type": kind, "name": state, "message": message, "state_details": {}},
            "task_run": task_run,
        },
    }


def log(flow_run: str, message: str, now: float, level: int, task_run: str | None = None) -> dict[str, Any]:
    entry = {"name": "surrogate", "level": level, "message": _clipped(message), "timestamp": _stamp(now)}
    return entry | {"flow_run_id": flow_run, "task_run_id": task_run}


def _clipped(message: str) -> str:
    return message if len(message) <= _LONGEST else f"{message[: _LONGEST // 2]} ... {message[-_LONGEST // 2 :]}"


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()
