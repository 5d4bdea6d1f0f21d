"""One run of a study: when to propose, how many, and when it is over."""

import math
import threading
import time
from collections import Counter

from surrogate_core.data.history import Row
from surrogate_core.spec.gradients import lacking_derivatives

from ..clusters import Pool
from ..simulators import Outcome
from ..store import Writer
from ..store.claim import ClaimLost
from ..store.summary import TIME_IS_UP, seconds_run
from ..system.errors import StudyError
from .circuit_breaker import CircuitBreaker
from .coordinator import Coordinator, result_row
from .dispatcher import Dispatcher
from .ending import INTERRUPTED, Ending, Limits
from .observer import Observer
from .timing import Timing
from .twins import Twins
from .workload import Workload

STORE_PATIENCE = 20.0
"""Seconds for which a store that cannot be written is tried again, once nothing is running."""


class Driver:
    """`step` is called whenever it is `due`, by an iteration's flow; `tend` often, by the thread that owns the run."""

    def __init__(self, writer: Writer, workload: Workload, pool: Pool, limits: Limits, checked: bool) -> None:
        stored = self.stored = writer.stored
        self.workload, self.pool = workload, pool
        self.observers: list[Observer] = []
        self.ending: Ending | None = None
        self.over = threading.Event()
        self.terminated = False
        self.dispatcher = Dispatcher(pool, workload, self, checked)
        self.coordinator = Coordinator(writer, workload, self.dispatcher.submit)
        self.study = self.coordinator.study
        self.counts: Counter[str] = Counter(row.status for row in stored.rows if row.status != "pending")
        self._levels, self._warned_of_gradients = self.study.problem.space.fidelity, False
        timed = [(row.seconds, self._is_finest(row)) for row in stored.rows if row.seconds]
        self.timing = Timing((seconds for seconds, _ in timed), (seconds for seconds, finest in timed if finest))
        self._breaker = CircuitBreaker(stored, workload.simulator.fingerprint, self.study.budget, self._levels)
        self._twins = Twins(self.study.problem, stored.rows)
        self._batch = stored.settings["mode"] == "batch"
        self._limits, self._time = limits, (self.study.stop.time or math.inf) - seconds_run(stored)
        self._changed = threading.Condition()
        self._stepping = threading.Lock()
        self._sent = self._arrived = 0
        self._refused_at: int | None = None
        self._due_since: float | None = None
        self._trouble: tuple[float, StudyError] | None = None
        self._aborted = False
        self._tended = 0.0

    def start(self) -> None:
        pending = self.study.pending
        runnable = {row.id for row in pending if self.study.problem.may_run(row.x)}
        admitted = [row for row in pending if row.id in runnable]
        admitted = admitted[: int(min(len(admitted), self._limits.evaluations))]
        self._sent = len(admitted)
        for row in pending:
            if row.id not in runnable:
                message = "not run: it is outside the edited bounds or rules"
                outcome = self.workload.saved(row) or Outcome(row.id, "failed", {}, message, time.time(), 0.0, "", b"")
                self._sent += 1
                self.finished(row, outcome)
        self._mind_the_clock()
        self.dispatcher.start(admitted)

    @property
    def open(self) -> int:
        """Rows of this run that have no result yet."""
        return self._sent - self._arrived

    def demand(self) -> int:
        """How many evaluations this run has yet to finish, at most."""
        return self.open + self._allowance()

    def time_left(self, starting: int = 0) -> float | None:
        """The seconds until this run is likely to end, if `starting` more evaluations are about to be sent."""
        slots, work = self.dispatcher.capacity, self.coordinator.view.seconds_left
        by_count = self.timing.time_left(self.demand() + starting, slots)
        if work is None or by_count is None:
            return by_count
        return min(work / slots, by_count) if self._limits.evaluations < math.inf else work / slots

    def wanted(self) -> int:
        """How many rows to ask for now."""
        slots = self.dispatcher.capacity
        if not slots or self.ending or self._trouble or self._refused_at == self._arrived:
            return 0
        if self._batch:
            return 0 if self.open else min(self.pool.planned or slots, self._allowance())
        return max(min(slots + self.timing.ahead(slots) - self.open, self._allowance()), 0)

    def overdue(self) -> float:
        """For how many seconds a step has been wanted without one being taken."""
        since = self._due_since
        return 0.0 if since is None or self._stepping.locked() or not self.wanted() else time.monotonic() - since

    def wait(self) -> bool:
        """Block until a step is due, or else until the run is over."""
        with self._changed:
            while not self.over.is_set() and not self.wanted():
                self._changed.wait(0.5)
        return not self.over.is_set()

    @property
    def hurried(self) -> bool:
        """Whether another step is expected so soon that its flow run had better be opened while evaluations run."""
        return self.timing.brief and self._allowance() > 0 and self.open > 0 and not (self.ending or self.over.is_set())

    def step(self) -> list[Row]:
        """Commit the finished results, refit, propose for the free slots, commit and dispatch."""
        with self._stepping:
            began, arrived, count = self._due_since or time.monotonic(), self._arrived, self.wanted()
            if not count or not self._commit():
                return []
            try:
                rows = self.coordinator.propose(count)
            except Exception as error:
                self.give_up(error)
                return []
            for observer in self.observers if rows else ():
                observer.proposed(self.study.iterations[-1], rows)
            with self._changed:
                self._sent += len(rows)
                self._refused_at = arrived if len(rows) < count else None
                self._due_since = None
            self._commit()
            self.timing.cycled(time.monotonic() - began)
            self.coordinator.advise()
        self.wake()
        return rows

    def tend(self) -> None:
        """Commit results that no step has come for, keep the clocks, and notice the end."""
        self._mind_the_clock()
        if time.monotonic() - self._tended > 1 or not (self.open or self.wanted() or self._trouble):
            self._tended = time.monotonic()
            self._commit()
            self.coordinator.hear(wait=False)
        if self._trouble and self.dispatcher.idle and time.monotonic() - self._trouble[0] > STORE_PATIENCE:
            self.fail(self._trouble[1])
        if self._aborted or self._quiet():
            self.over.set()
        self.wake()

    def _mind_the_clock(self) -> None:
        if self.coordinator.seconds >= self._time:
            self.wind_down(Ending("finished", TIME_IS_UP))
        elif self.coordinator.seconds >= self._limits.seconds:
            self.wind_down(Ending("paused", "this run's time is up"))

    def _quiet(self) -> bool:
        """Whether nothing runs and nothing more will. It settles the ending if so."""
        if not self._stepping.acquire(blocking=False):
            return False
        try:
            if self.ending and self.ending.halted and not self._breaker.alarm:
                self.ending, self.dispatcher.holding = None, False
            if not (self.dispatcher.idle if self.ending else not self.open) or not self.coordinator.settled:
                return False
            if self.study.done and not (self.ending and self.ending.error):
                self.ending = Ending("finished", str(self.study.stop_reason))
            if not self.ending and not self._allowance():
                self.ending = Ending("paused", "this run's evaluations are done")
            return self.ending is not None
        finally:
            self._stepping.release()

    def wind_down(self, ending: Ending) -> None:
        """Start nothing new, and end once the running evaluations have."""
        self.dispatcher.holding = True
        if self.ending is None or ending.outcome == "interrupted":
            self.ending = ending

    def abort(self, ending: Ending) -> None:
        """End now, and the running simulators too."""
        self.dispatcher.holding = True
        self.ending, self._aborted = self.ending if self._aborted else ending, True

    def give_up(self, error: BaseException) -> None:
        self.wind_down(Ending.of(error))
        if running := self.dispatcher.running:
            self.tell(f"The study cannot go on ({Ending.of(error).reason}). Waiting for {running} running.")

    def fail(self, error: BaseException) -> None:
        self.abort(Ending.of(error))

    def close(self) -> Ending:
        """Release the workers and store every result, or else save it where the next run will look."""
        self.over.set()
        self.wake()
        ending = self.ending or INTERRUPTED
        coordinator, stored = self.coordinator, self.stored
        complete = coordinator.settled and all(row.status != "pending" for row in stored.rows)
        self.dispatcher.close(cancel=ending.outcome == "interrupted", detach=complete and not ending.error)
        try:
            sizes = {"rows": len(stored.rows), "changes": len(stored.changes)}
            coordinator.commit(outcome=ending.outcome, reason=ending.reason, halted=bool(self._breaker.alarm), **sizes)
        except StudyError as error:
            lost = [outcome for row, outcome in coordinator.results if not self.workload.rescue(row, outcome)]
            notes = [f"Evaluation {o.id} could be saved nowhere. Its result: {o.outputs or o.message}" for o in lost]
            return Ending("stopped", str(error), StudyError("\n".join([str(error), *notes])))
        if complete:
            self.workload.clear_refuge()
        coordinator.hear(wait=False)
        return ending

    def started(self, row: Row, worker: str) -> None:
        for observer in self.observers:
            observer.started(row, worker)

    def finished(self, row: Row, outcome: Outcome) -> None:
        result = result_row(self.study.problem, row, outcome)
        self.timing.evaluated(outcome.seconds, self._is_finest(row))
        self._breaker.see(result)
        if alarm := self._breaker.alarm:
            reason = f"the first evaluations{self._breaker.since} all failed"
            self.wind_down(Ending("stopped", reason, StudyError(alarm), halted=True))
        with self._changed:
            self.coordinator.results.append((row, outcome))
            self.counts[result.status] += 1
            self._arrived += 1
        for observer in self.observers:
            observer.finished(result)
        if warning := self._twins.see(result):
            self.tell(warning)
        self._mind_the_gradients(result)
        self.wake()

    def returned(self, row: Row, reason: str) -> None:
        for observer in self.observers:
            observer.returned(row, reason)

    def tell(self, news: str) -> None:
        for observer in self.observers:
            observer.tell(news)

    def longest(self) -> float:
        """How long an evaluation may take, for workers that have a wall time."""
        return self.workload.simulator.timeout or 1.25 * self.timing.longest

    def wake(self) -> None:
        with self._changed:
            if not self.wanted():
                self._due_since = None
                if not self.over.is_set():
                    return
            self._due_since = self._due_since or time.monotonic()
            self._changed.notify_all()

    def _is_finest(self, row: Row) -> bool:
        return self._levels is not None and row.x[self._levels.name] == self._levels.constant

    def _mind_the_gradients(self, row: Row) -> None:
        """Warn once in a run of derivatives that are missing."""
        if row.status != "done" or self._warned_of_gradients:
            return
        if lacking := lacking_derivatives(self.study.problem, row.x, row.gradients):
            self._warned_of_gradients = True
            self.tell(
                f"Warning: evaluation {row.id} gave no finite derivative {lacking}. Such runs count all the same. "
                "`surrogate check` shows how the gradients are read."
            )

    def _allowance(self) -> int:
        return int(max(min(self.coordinator.view.remaining, self._limits.evaluations - self._sent), 0))

    def _commit(self) -> bool:
        """A store that cannot be written holds new work back. What is running goes on, and its results are kept."""
        try:
            self.coordinator.commit()
        except ClaimLost as error:
            self.fail(error)
            return False
        except StudyError as error:
            if not self._trouble:
                self._trouble = time.monotonic(), error
                self.tell(f"The store cannot be written ({error.__cause__}). Trying again; results are kept.")
            return False
        self._trouble = None
        return True
