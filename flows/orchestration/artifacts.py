"""The study's progress and best designs as Prefect artifacts, updated in place."""

import json
import re
from typing import Any

from prefect.client.orchestration import SyncPrefectClient

from ..driver.driver import Driver
from ..store.summary import shown, standing

_ROWS = 100
_MARKUP = re.compile(r"([^\w\s.,=+-]|_(?!\w)|(?<!\w)_)")


class Artifacts:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._ids: dict[str, str] = {}
        self._sent: dict[str, dict[str, Any]] = {}
        self._prefix = re.sub(r"[^a-z0-9]+", "-", driver.stored.name.lower()).strip("-") or "study"

    def publish(self, client: SyncPrefectClient, flow_run: str) -> None:
        for key, (kind, data, description) in self._contents().items():
            body = {"data": data, "description": description}
            if key not in self._ids:
                created = body | {"key": f"{self._prefix}-{key}", "type": kind, "flow_run_id": flow_run}
                self._ids[key] = client.request("POST", "/artifacts/", json=created).json()["id"]
            elif body != self._sent[key]:
                client.request("PATCH", "/artifacts/{id}", path_params={"id": self._ids[key]}, json=body)
            self._sent[key] = body

    def _contents(self) -> dict[str, tuple[str, Any, str]]:
        driver, view = self._driver, self._driver.coordinator.view
        study, done, failed = driver.study, driver.counts["done"], driver.counts["failed"]
        finished = driver.ending is not None and driver.ending.outcome == "finished"
        share = 1.0 if finished else max(study.budget - view.remaining - driver.open, 0) / study.budget
        line = markdown(f"{done} done, {failed} failed, budget {study.budget}. {standing(study, view.progress)}")
        contents: dict[str, tuple[str, Any, str]] = {"progress": ("progress", round(100 * min(share, 1.0), 1), line)}
        if study.goal.listing:
            table = [{"eval_id": row.id, **row.outputs, **row.x} for row in view.leaders[:_ROWS]]
            contents["best-designs"] = ("table", _table(table), study.goal.listing)
        newest = [{"iteration": i.number, **_flat(i.progress)} for i in study.iterations[: -_ROWS - 1 : -1]]
        contents["iterations"] = ("table", _table(newest), "Where the study stood at each iteration, newest first")
        return contents


def markdown(text: str) -> str:
    """`text` as Markdown that shows just that text."""
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", text)


def _flat(progress: dict[str, Any]) -> dict[str, Any]:
    figures = {key: progress[key] for key in ("done", "failed", "best", "front", "hypervolume") if key in progress}
    models = progress.get("models", {}).items()
    return figures | {f"{name} {key}": value for name, model in models for key, value in model.items()}


def _table(rows: list[dict[str, Any]]) -> str:
    return json.dumps([{key: shown(value) for key, value in row.items()} for row in rows])
