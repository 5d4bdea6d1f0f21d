"""Keep the slots full.

The queue is held here and each task is pinned to a worker with a free slot, so no evaluation waits behind a long one
and a dead worker's evaluations are known. It has a thread of its own, which neither a refit nor Prefect holds up.
"""

import contextlib
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from surrogate_core.base.errors import InputError
from surrogate_core.data.history import Row

from ..clusters import Pool
from ..simulators import Outcome
from ..system.errors import StudyError
from .link import Answer, Link
from .placement import place
from .workload import Workload

SUSPECT_AFTER = 2
FAIL_AFTER = 4
"""Deaths of its worker after which a design runs alone, and after which it fails."""
_EXCUSED = 20
"""Deaths without a new launch that do not count. A worker without the shared disk may have launched it unseen."""
_LOSSES = 5
_RECONNECTS = 10
_POLL = 0.5
_REST = 2.0


class Listener(Protocol):
    """After `give_up` the running evaluations can still be waited for; after `fail` the dispatcher has ended."""

    def started(self, row: Row, worker: str) -> None: ...
    def finished(self, row: Row, outcome: Outcome) -> None: ...
    def returned(self, row: Row, reason: str) -> None: ...
    def tell(self, news: str) -> None: ...
    def give_up(self, error: BaseException) -> None: ...
    def fail(self, error: BaseException) -> None: ...
    def wake(self) -> None: ...
    def demand(self) -> int: ...
    def longest(self) -> float: ...


@dataclass(frozen=True)
class _Flight:
    row: Row
    worker: str
    answer: Answer


class Dispatcher:
    """Other threads may read `capacity`, `running` and `idle`, set `holding`, and call `submit` and `close`."""

    def __init__(self, pool: Pool, workload: Workload, listener: Listener, checked: bool) -> None:
        self.holding = False
        self.capacity = 0
        self._pool, self._workload, self._listener, self._checked = pool, workload, listener, checked
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._waiting: dict[int, Row] = {}
        self._flights: dict[int, _Flight] = {}
        self._slots: dict[str, int] = {}
        self._resting: dict[str, float] = {}
        self._deaths: Counter[int] = Counter()
        self._excused: Counter[int] = Counter()
        self._attempt_at_death: dict[int, int] = {}
        self._losses: Counter[int] = Counter()
        self._link: Link | None = None
        self._preflight: tuple[str, Answer] | None = None
        self._polled = 0.0
        self._reconnects = 0
        self._busy = True
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="dispatcher", daemon=True)

    @property
    def running(self) -> int:
        return len(self._flights)

    @property
    def idle(self) -> bool:
        """Whether nothing runs, nor is in the act of being started or adopted."""
        return not self._busy and not self._flights

    def start(self, pending: Iterable[Row]) -> None:
        """Begin with the rows of an earlier run: each is adopted if a worker has it, and sent again if not."""
        self._waiting = {row.id: row for row in pending}
        self._thread.start()

    def submit(self, rows: Iterable[Row]) -> None:
        self._events.put(partial(self._waiting.update, {row.id: row for row in rows}))

    def close(self, cancel: bool, detach: bool) -> None:
        """Stop. Without `cancel`, a cluster that outlives the driver runs on; with `detach`, it forgets the study."""
        self.holding = self._closing = True
        self._events.put(lambda: None)
        self._thread.join(10)
        with contextlib.suppress(Exception):
            if self._link and self._flights and (cancel or not self._pool.outlives):
                self._link.cancel()
                self._drain()
            if self._link and detach and self._pool.outlives:
                self._link.detach()
        for flight in list(self._flights.values()):
            self._recall(flight, "the study was stopped")

    def _work(self) -> None:
        try:
            while not self._closing:
                try:
                    self._turn()
                except OSError as error:
                    self._reconnect(error)
        except BaseException as error:
            self._listener.fail(error)

    def _turn(self) -> None:
        self._busy = True
        link = self._link or self._connect()
        if time.monotonic() - self._polled >= _POLL:
            self._poll(link)
        if not self.holding and self._checked and self._waiting:
            awake = {w: count for w, count in self._slots.items() if self._resting.get(w, 0) < time.monotonic()}
            running = {id: flight.worker for id, flight in self._flights.items()}
            suspects = {id for id, count in self._deaths.items() if count >= SUSPECT_AFTER}
            self._send(link, place(self._waiting, running, awake, suspects))
        self._busy = False
        with contextlib.suppress(queue.Empty):
            self._events.get(timeout=_POLL)()
            while True:
                self._events.get_nowait()()

    def _connect(self) -> Link:
        """Workers are asked before the receipts are read, so that one which finishes in between is not missed."""
        self._link = link = Link(self._pool, self._workload)
        held = link.held() if self._pool.outlives else {}
        for row in list(self._waiting.values()):
            if outcome := self._workload.saved(row):
                self._listener.finished(self._waiting.pop(row.id), outcome)
        if adopted := {id: worker for id, worker in held.items() if id in self._waiting}:
            self._listener.tell(f"Adopted {len(adopted)} evaluations from the cluster.")
            self._checked = True
            self._send(link, adopted)
        return link

    def _reconnect(self, error: OSError) -> None:
        self._reconnects += 1
        if self._reconnects > _RECONNECTS:
            raise StudyError(f"The Dask scheduler cannot be used: {error}. Finished results are kept.") from error
        self._listener.tell(f"The Dask scheduler does not answer ({error}). Trying to reach it again.")
        self._link, self._preflight, self.capacity, self._polled = None, None, 0, 0.0
        for flight in list(self._flights.values()):
            self._recall(flight, "the scheduler was lost")
        time.sleep(_POLL)
        self._pool.reconnect()

    def _poll(self, link: Link) -> None:
        self._slots = self._pool.slots(self._listener.longest())
        self._polled, self._reconnects = time.monotonic(), 0
        for flight in [flight for flight in self._flights.values() if flight.worker not in self._slots]:
            self._bury(flight)
        busy = {flight.worker for flight in self._flights.values()}
        self._pool.want(len(self._flights) if self.holding else self._listener.demand(), busy)
        if not self._checked and self._slots:
            self._check(link)
        if self.capacity != (capacity := sum(self._slots.values()) if self._checked else 0):
            self.capacity = capacity
            self._listener.wake()

    def _check(self, link: Link) -> None:
        """Before any budget is spent, have one worker confirm that it can start the simulator."""
        if self._preflight is None or self._preflight[0] not in self._slots:
            worker = next(iter(self._slots))
            self._preflight = worker, link.preflight(worker)
        worker, answer = self._preflight
        if answer.done():
            try:
                lack = answer.result()
            except Exception as error:
                lack = f"{type(error).__name__}: {error}"
            if lack:
                remedy = f"Correct the simulator, or install what it needs on the workers. That worker says:\n{lack}"
                raise InputError("simulator", f"worker {worker} cannot run it", remedy)
            self._checked = True

    def _send(self, link: Link, placed: dict[int, str]) -> None:
        for worker in set(placed.values()):
            rows = [self._waiting[id] for id in placed if placed[id] == worker]
            for row, answer in zip(rows, link.send(rows, worker), strict=True):
                self._flights[row.id] = flight = _Flight(self._waiting.pop(row.id), worker, answer)
                self._listener.started(row, worker)
                answer.add_done_callback(partial(self._answered, flight))

    def _answered(self, flight: _Flight, _: Answer) -> None:
        self._events.put(partial(self._land, flight))

    def _land(self, flight: _Flight) -> None:
        if self._flights.get(flight.row.id) is not flight:
            return
        try:
            outcome: Outcome = flight.answer.result()
        except Exception as error:
            if getattr(error, "reason", None) == "scheduler-connection-lost":
                raise OSError("the connection was lost") from error
            if type(error).__name__ == "KilledWorker":
                self._bury(flight)
            else:
                self._lose(flight, f"{type(error).__name__}: {error}")
            return
        if outcome.status == "lost":
            self._lose(flight, outcome.message)
        else:
            self._finish(flight, outcome)

    def _finish(self, flight: _Flight, outcome: Outcome) -> None:
        flight.answer.cancel()
        self._listener.finished(flight.row, outcome)
        del self._flights[flight.row.id]

    def _lose(self, flight: _Flight, reason: str) -> None:
        """The machine failed, not the design: rest that worker and send the row again."""
        id = flight.row.id
        self._losses[id] += 1
        self._resting[flight.worker] = time.monotonic() + _REST * self._losses[id]
        self._recall(flight, reason)
        if self._losses[id] >= _LOSSES and not self._closing:
            advice = "It is still pending: mend the cause and give the same command again."
            self._listener.give_up(
                StudyError(f"Evaluation {id} could not be run in {_LOSSES} tries: {reason}\n{advice}")
            )

    def _bury(self, flight: _Flight) -> None:
        """A worker that launched nothing was waiting for one that is cut off, which may yet save the result."""
        id, attempt = flight.row.id, self._workload.last_attempt(flight.row)
        if attempt and attempt == self._attempt_at_death.get(id) and self._excused[id] < _EXCUSED:
            self._excused[id] += 1
        else:
            self._deaths[id] += 1
        self._attempt_at_death[id] = attempt
        if self._deaths[id] >= FAIL_AFTER and not self._workload.saved(flight.row):
            message = f"its worker died {FAIL_AFTER} times while running it"
            self._finish(flight, Outcome(id, "failed", {}, message, time.time(), 0.0, flight.worker, b""))
        else:
            self._recall(flight, "its worker died")

    def _recall(self, flight: _Flight, reason: str) -> None:
        """Take the saved result if there is one. Otherwise the row goes to the head of the queue."""
        if outcome := self._workload.saved(flight.row):
            self._finish(flight, outcome)
            return
        flight.answer.cancel()
        others = dict(self._waiting)
        self._waiting.clear()
        self._waiting.update({flight.row.id: flight.row} | others)
        self._listener.returned(flight.row, reason)
        del self._flights[flight.row.id]

    def _drain(self) -> None:
        """Collect the evaluations that finished as they were being ended."""
        deadline = time.monotonic() + 3
        with contextlib.suppress(queue.Empty):
            while self._flights:
                self._events.get(timeout=max(deadline - time.monotonic(), 0))()
