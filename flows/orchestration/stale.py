"""Mark what a killed driver left running in Prefect as crashed."""

from typing import Any

from prefect.client.orchestration import SyncPrefectClient

_UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
_CRASHED = {
    "state": {"type": "CRASHED", "name": "Crashed", "message": "Its driver ended before it did."},
    "force": True,
}


def crash(client: SyncPrefectClient, study_runs: list[str]) -> None:
    """End these study runs, their iterations and all their task runs, where they are unfinished."""
    for parents in ({"id": {"any_": study_runs}}, {"parent_flow_run_id": {"any_": study_runs}}):
        _crash_all(client, "task_runs", {"flow_runs": parents, "task_runs": _UNFINISHED})
        _crash_all(client, "flow_runs", {"flow_runs": parents | _UNFINISHED})


def _crash_all(client: Any, kind: str, criteria: dict[str, Any]) -> None:
    seen: set[str] = set()
    while ids := {run["id"] for run in client.request("POST", f"/{kind}/filter", json=criteria).json()} - seen:
        for id in ids:
            client.request("POST", f"/{kind}/{id}/set_state", json=_CRASHED)
        seen |= ids
