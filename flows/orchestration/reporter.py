"""Show the run in Prefect from a thread of its own, which waits out an outage and notices a cancel."""

import contextvars
import itertools
import json
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient

from surrogate_core.data.history import Iteration, Row
from surrogate_core.spec.inactive import marked

from ..driver.driver import Driver
from ..driver.ending import Ending
from ..driver.observer import Observer
from ..store.summary import assignments, standing
from . import stale, task_runs
from .artifacts import Artifacts
from .server import Server
from .throttle import Throttled

LINGER = 90.0
"""Seconds for which an ended run waits for a server that takes nothing. Rate limits are counted by the minute."""
_BATCH = 200
_BATCH_BYTES = 1 << 20
"""Well under the 5 MiB that Prefect Cloud takes in one request."""
_BRIEF = 1.0
"""Seconds under which an evaluation is not worth a running state or, if it works, a log line."""
_LOOK_EVERY = 2.0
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
        self._logs: deque[tuple[str | None, str, float, int, str | None]] = deque()
        """The arguments of `task_runs.log`. A line without a flow run is the study's."""
        self._last: tuple[str, str] | None = None
        self._looked = self._published = self._taken = 0.0
        self._allowance = 0.0
        """How many more events and logs this turn may send."""
        self._behind = False
        """Whether the server's limits kept the last turn from sending everything."""
        self._abandoned = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=(self._work,), daemon=True)
        self._thread.start()

    def proposed(self, iteration: Iteration, rows: list[Row]) -> None:
        self._owners |= dict.fromkeys((row.id for row in rows), self.iteration_run)
        line = f"Iteration {iteration.number}: {len(rows)} proposed. {standing(self._driver.study, iteration.progress)}"
        self._logs.append((None, line, time.time(), logging.INFO, None))

    def started(self, row: Row, worker: str) -> None:
        self._since[row.id] = time.time()
        self._states[row.id] = (row, "Running", f"{self._design(row)} on {worker}", time.time())

    def finished(self, row: Row) -> None:
        state = "Completed" if row.status == "done" else "Failed"
        self._states[row.id] = (row, state, task_runs.outcome_of(row), time.time())

    def returned(self, row: Row, reason: str) -> None:
        state = "Cancelled" if self._driver.ending else "Crashed"
        self._states[row.id] = (row, state, f"Pending again: {reason}", time.time())

    def tell(self, news: str) -> None:
        self._logs.append((None, news, time.time(), logging.WARNING, None))

    def close(self, lingering: Callable[[], bool]) -> None:
        """Send what is left, unless the server is away. Its limits are waited out while `lingering` says so."""
        throttle, deadline = self._server.throttle, time.monotonic() + 4 * _ANSWER_SECONDS
        while self.study_run is None and self.reachable and not throttle.holds_flows and time.monotonic() < deadline:
            time.sleep(0.05)
        self._taken = time.monotonic()
        self._closing.set()
        notice = self._taken + _ANSWER_SECONDS
        while self._thread.is_alive() and time.monotonic() < self._taken + (LINGER if self._behind else 60):
            self._thread.join(0.05)
            if self._behind and (not lingering() or time.monotonic() + throttle.remaining() > self._taken + LINGER):
                break
            if self._behind and time.monotonic() > notice:
                notice = float("inf")
                self._driver.tell("All results are stored. Waiting for Prefect's rate limit; Ctrl-C skips that.")
        self._abandoned.set()
        if self._behind:
            self._driver.tell("Prefect's rate limit kept the last states from its UI. The store has all results.")

    def _work(self) -> None:
        turn = self._server.pace.turn
        with self._server.client(timeout=_ANSWER_SECONDS) as client:
            while not self._closing.wait(turn):
                self._turn(client, last=False)
        if self.reachable or self._answers():
            with self._server.client(timeout=4 * _ANSWER_SECONDS) as client:
                self._turn(client, last=True)
                while self._behind and not self._abandoned.wait(turn):
                    self._turn(client, last=True)

    def _answers(self) -> bool:
        with self._server.client(timeout=_ANSWER_SECONDS) as client:
            return isinstance(client.api_healthcheck(), Throttled | None)

    def _turn(self, client: SyncPrefectClient, last: bool) -> None:
        """A chore that is throttled or refused holds up no other."""
        self._allowance, behind = self._server.pace.items, False
        try:
            for chore in self._chores(last):
                try:
                    chore(client)
                except Throttled:
                    behind = True
                except httpx.HTTPError as error:
                    if not _refused(error):
                        raise
            if last and not behind:
                self._await_record(client)
            self._set_reachable(True)
            self._behind = behind or self._allowance <= 0 or (not self.study_run and self._server.throttle.holds_flows)
        except httpx.HTTPError as error:
            self._behind = False
            self._set_reachable(_refused(error))
            if not self._closing.is_set():
                self._server.revive()

    def _chores(self, last: bool) -> list[Callable[[SyncPrefectClient], object]]:
        if self.study_run is None:
            return [lambda client: client.request("GET", "/health")]
        now = time.monotonic()
        look = not last and (not self.reachable or now - self._looked > _LOOK_EVERY)
        publish = last or now - self._published > self._server.pace.artifacts
        chores = [self._notice_cancel] * look + [self._send_states, self._send_logs] + [self._publish] * publish
        return [*chores, self._crash_earlier] if look or last else [*chores]

    def _set_reachable(self, reachable: bool) -> None:
        if reachable != self.reachable:
            self.reachable = reachable
            away = "The Prefect server does not answer. The study goes on without it."
            self._driver.tell("The Prefect server is back." if reachable else away)

    def _send_states(self, client: SyncPrefectClient) -> None:
        """One turn sends few enough that a long backlog does not keep a cancel from being seen."""
        news, deadline = self._news(), time.monotonic() + _LOOK_EVERY
        while news and self._allowance > 0 and (self._closing.is_set() or time.monotonic() < deadline):
            count = self._post(client, "/events", (self._event(*entry) for _, entry in news))
            for id, entry in news[:count]:
                self._log_outcome(*entry)
                self._last = self._runs(entry[0])[0], entry[1]
                if (newest := self._states.pop(id)) is not entry:
                    self._states.setdefault(id, newest)
                elif entry[0].status != "pending":
                    self._owners.pop(id, None)
                    self._since.pop(id, None)
            del news[:count]

    def _design(self, row: Row) -> str:
        return assignments(marked(self._driver.study.problem, row.x))

    def _runs(self, row: Row) -> tuple[str, str]:
        """The row's task run, and the flow run that it belongs to."""
        assert self.study_run is not None
        return task_runs.task_run_id(self.study_run, row), self._owners.get(row.id) or self.study_run

    def _event(self, row: Row, state: str, message: str, now: float) -> dict[str, Any]:
        if row.status == "done":
            message = f"{message}. Design: {self._design(row)}"
        since = self._since.get(row.id, now - (row.seconds or 0))
        return task_runs.event(*self._runs(row), row, state, message, since, now)

    def _log_outcome(self, row: Row, _: str, message: str, now: float) -> None:
        if row.status == "failed" or (row.status == "done" and (row.seconds or 0) >= _BRIEF):
            task_run, flow_run = self._runs(row)
            text = f"Evaluation {row.id} {row.status}: {message}\nDesign: {self._design(row)}"
            self._logs.append((flow_run, text, now, logging.INFO if row.status == "done" else logging.ERROR, task_run))

    def _send_logs(self, client: SyncPrefectClient) -> None:
        assert self.study_run is not None
        deadline = time.monotonic() + _LOOK_EVERY
        while self._logs and self._allowance > 0 and (self._closing.is_set() or time.monotonic() < deadline):
            lines = (task_runs.log(line[0] or self.study_run, *line[1:]) for line in self._logs.copy())
            for _ in range(self._post(client, "/logs/", lines)):
                self._logs.popleft()

    def _post(self, client: Any, route: str, items: Iterable[dict[str, Any]]) -> int:
        """Send one batch and return its length. What the server refuses is dropped, since it would refuse it again."""
        batch, size = [], 0
        for item in itertools.islice(items, int(min(_BATCH, self._allowance))):
            batch.append(item)
            if (size := size + len(json.dumps(item))) > _BATCH_BYTES:
                break
        try:
            client.request("POST", route, json=batch)
        except httpx.HTTPError as error:
            if not _refused(error):
                raise
        self._allowance, self._taken = self._allowance - len(batch), time.monotonic()
        return len(batch)

    def _news(self) -> list[tuple[int, tuple[Row, str, str, float]]]:
        """An evaluation that ends within a moment is shown only as ended, which halves the server's work for it."""
        young = time.time() - _BRIEF
        return [(id, entry) for id, entry in self._states.copy().items() if entry[1] != "Running" or entry[3] < young]

    def _notice_cancel(self, client: SyncPrefectClient) -> None:
        self._looked = time.monotonic()
        mine = [run for run in (self.study_run, self.iteration_run) if run]
        cancelled = {"id": {"any_": mine}, "state": {"type": {"any_": ["CANCELLING", "CANCELLED"]}}}
        if client.request("POST", "/flow_runs/count", json={"flow_runs": cancelled}).json():
            self._driver.abort(Ending("interrupted", "it was cancelled in Prefect"))

    def _publish(self, client: SyncPrefectClient) -> None:
        assert self.study_run is not None
        self._published = time.monotonic()
        self._artifacts.publish(client, self.study_run)

    def _crash_earlier(self, client: SyncPrefectClient) -> None:
        if earlier := [run for run in self._earlier if run != self.study_run]:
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


def _refused(error: httpx.HTTPError) -> bool:
    status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else 0
    return status in range(400, 429) and status != httpx.codes.REQUEST_TIMEOUT
