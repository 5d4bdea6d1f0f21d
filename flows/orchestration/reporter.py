"""Show the run in Prefect from a thread of its own, which waits out an outage and notices a cancel."""

import contextvars
import logging
import threading
import time
from collections import deque
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient

from surrogate_core.data.history import Iteration, Row

from ..driver.driver import Driver
from ..driver.ending import Ending
from ..driver.observer import Observer
from ..store.summary import assignments, standing
from . import stale, task_runs
from .artifacts import Artifacts
from .server import Server

_BATCH = 200
_TICK = 0.5
_BRIEF = 1.0
"""Seconds under which an evaluation is not worth a running state or, if it works, a log line."""
_SLOW_TICK = 2.0
_ANSWER_SECONDS = 5.0


class Reporter(Observer):
    """`study_run` and `iteration_run` are set by the flows. Without an iteration run, rows go under the study's."""

    def __init__(self, driver: Driver, server: Server) -> None:
        self.study_run: str | None = None
        self.iteration_run: str | None = None
        self.reachable = True
        self._driver, self._server = driver, server
        self._artifacts = Artifacts(driver)
        self._earlier = [run["flow_run"] for run in driver.stored.runs[-20:] if run.get("flow_run")]
        self._owners: dict[int, str | None] = {}
        self._since: dict[int, float] = {}
        self._states: dict[int, tuple[Row, str, str, float]] = {}
        """The newest state of each row that Prefect has not heard."""
        self._logs: deque[tuple[str, float, int]] = deque(maxlen=1000)
        self._last: tuple[str, str] | None = None
        self._looked = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=(self._work,), daemon=True)
        self._thread.start()

    def proposed(self, iteration: Iteration, rows: list[Row]) -> None:
        self._owners |= dict.fromkeys((row.id for row in rows), self.iteration_run)
        line = f"Iteration {iteration.number}: {len(rows)} proposed. {standing(self._driver.study, iteration.progress)}"
        self._logs.append((line, time.time(), logging.INFO))

    def started(self, row: Row, worker: str) -> None:
        self._since[row.id] = time.time()
        self._states[row.id] = (row, "Running", f"{assignments(row.x)} on {worker}", time.time())

    def finished(self, row: Row) -> None:
        state = "Completed" if row.status == "done" else "Failed"
        self._states[row.id] = (row, state, task_runs.outcome_of(row), time.time())

    def returned(self, row: Row, reason: str) -> None:
        state = "Cancelled" if self._driver.ending else "Crashed"
        self._states[row.id] = (row, state, f"Pending again: {reason}", time.time())

    def tell(self, news: str) -> None:
        self._logs.append((news, time.time(), logging.WARNING))

    def close(self) -> None:
        """Send what is left, unless the server is away."""
        deadline = time.monotonic() + 4 * _ANSWER_SECONDS
        while self.study_run is None and self.reachable and time.monotonic() < deadline:
            time.sleep(0.05)
        self._closing.set()
        self._thread.join(60)

    def _work(self) -> None:
        with self._server.client(timeout=_ANSWER_SECONDS) as client:
            while not self._closing.wait(_TICK):
                self._turn(client, last=False)
        if self.reachable or self._answers():
            with self._server.client(timeout=4 * _ANSWER_SECONDS) as client:
                self._turn(client, last=True)

    def _answers(self) -> bool:
        with self._server.client(timeout=_ANSWER_SECONDS) as client:
            return client.api_healthcheck() is None

    def _turn(self, client: SyncPrefectClient, last: bool) -> None:
        try:
            if self.study_run is None:
                client.request("GET", "/health")
            else:
                self._send(client, self.study_run)
                if last or not self.reachable or time.monotonic() - self._looked > _SLOW_TICK:
                    self._look(client, self.study_run)
                    self._looked = time.monotonic()
            if last:
                self._await_record(client)
            self._set_reachable(True)
        except httpx.HTTPError as error:
            self._set_reachable(_refused(error))
            if not self._closing.is_set():
                self._server.revive()

    def _set_reachable(self, reachable: bool) -> None:
        if reachable != self.reachable:
            self.reachable = reachable
            away = "The Prefect server does not answer. The study goes on without it."
            self._driver.tell("The Prefect server is back." if reachable else away)

    def _send(self, client: SyncPrefectClient, study_run: str) -> None:
        while batch := self._news()[:_BATCH]:
            events, logs = [], []
            for id, (row, state, message, now) in batch:
                task_run, flow_run = task_runs.task_run_id(study_run, row), self._owners.get(id) or study_run
                since = self._since.get(id, now - (row.seconds or 0))
                if row.status == "failed" or (row.status == "done" and (row.seconds or 0) >= _BRIEF):
                    text = f"Evaluation {id} {row.status}: {message}\nDesign: {assignments(row.x)}"
                    level = logging.INFO if row.status == "done" else logging.ERROR
                    logs.append(task_runs.log(flow_run, text, now, level, task_run))
                if row.status == "done":
                    message = f"{message}. Design: {assignments(row.x)}"
                events.append(task_runs.event(task_run, flow_run, row, state, message, since, now))
                self._last = task_run, state
            _post(client, "/events", events)
            _post(client, "/logs/", logs)
            for id, entry in batch:
                if (newest := self._states.pop(id)) is not entry:
                    self._states.setdefault(id, newest)
                elif entry[0].status != "pending":
                    self._owners.pop(id, None)
                    self._since.pop(id, None)
            if len(batch) < _BATCH:
                break
        lines = list(self._logs.copy())[:_BATCH]
        _post(client, "/logs/", [task_runs.log(study_run, *line) for line in lines])
        for _ in lines:
            self._logs.popleft()

    def _news(self) -> list[tuple[int, tuple[Row, str, str, float]]]:
        """An evaluation that ends within a moment is shown only as ended, which halves the server's work for it."""
        young = time.time() - _BRIEF
        return [(id, entry) for id, entry in self._states.copy().items() if entry[1] != "Running" or entry[3] < young]

    def _look(self, client: SyncPrefectClient, study_run: str) -> None:
        """The slower chores: a cancel from the UI, the artifacts, and the runs of dead drivers."""
        mine = [run for run in (study_run, self.iteration_run) if run]
        cancelled = {"id": {"any_": mine}, "state": {"type": {"any_": ["CANCELLING", "CANCELLED"]}}}
        if client.request("POST", "/flow_runs/count", json={"flow_runs": cancelled}).json():
            self._driver.abort(Ending("interrupted", "it was cancelled in Prefect"))
        self._artifacts.publish(client, study_run)
        if earlier := [run for run in self._earlier if run != study_run]:
            stale.crash(client, earlier)
        self._earlier = []

    def _await_record(self, client: SyncPrefectClient) -> None:
        """The local server records task runs a moment after it hears of them, and must not be stopped before."""
        if self._last and self._server.ours:
            id, state = self._last
            recorded = {"task_runs": {"id": {"any_": [id]}, "state": {"name": {"any_": [state]}}}}
            deadline = time.monotonic() + 20
            while time.monotonic() < deadline and not client.request("POST", "/task_runs/count", json=recorded).json():
                time.sleep(0.2)


def _post(client: Any, route: str, items: list[dict[str, Any]]) -> None:
    """What the server refuses is dropped, since it would refuse it again."""
    try:
        if items:
            client.request("POST", route, json=items)
    except httpx.HTTPError as error:
        if not _refused(error):
            raise


def _refused(error: httpx.HTTPError) -> bool:
    return isinstance(error, httpx.HTTPStatusError) and error.response.status_code in range(400, 429)
