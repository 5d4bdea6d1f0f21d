"""Commit finished results, refit, propose, and commit the proposals."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from surrogate_core.analysis.advice import Advice
from surrogate_core.analysis.levels import Level
from surrogate_core.base.curve import Curve
from surrogate_core.data.history import Iteration, Row
from surrogate_core.data.results import finished
from surrogate_core.spec.gradients import asked_for
from surrogate_core.spec.problem import Problem

from ..simulators import Outcome
from ..store import Writer
from .timing import seconds_for
from .workload import Workload

ADVICE_SHARE = 0.02
"""The share of a run's time that may go into keeping the recommendation current..."""
ADVICE_SECONDS = 20.0
"""...and the least time between two, so that a quick study does not notice them."""


@dataclass(frozen=True)
class View:
    """What other threads may know of the study while it is being refitted."""

    leaders: list[Row]
    """The front or, for one objective, the best rows in order."""
    progress: dict[str, Any]
    remaining: int
    """How many more rows there can be. With `levels` most of them would have to be coarse."""
    seconds_left: float | None = None
    """With `levels`, how long one slot would take for the pending rows and the rest of the budget."""


class Coordinator:
    """Keeps the study and the store in step. A row is dispatched, and a result believed, only once it is stored.

    Results can be committed while a refit is under way: the study hears of them afterwards.
    """

    def __init__(self, writer: Writer, workload: Workload, dispatch: Callable[[list[Row]], None]) -> None:
        self.study = writer.stored.study()
        self.results: deque[tuple[Row, Outcome]] = deque()
        """Finished and not yet committed. Any thread may append."""
        self._writer, self._workload, self._dispatch = writer, workload, dispatch
        self._proposed: list[Row] = []
        self._iterations: list[Iteration] = []
        self._unheard: deque[Row] = deque()
        self._committing, self._thinking = threading.Lock(), threading.RLock()
        self._began = time.monotonic()
        self._run = dict(writer.stored.runs[-1])
        self.view = self._look()
        self.advice = Advice(self.study.problem)
        """As of a recent iteration. Any thread may read it."""
        self.levels: list[Level] = []
        """As of the same iteration."""
        self._advice_due = ADVICE_SECONDS

    @property
    def settled(self) -> bool:
        """Whether the study and the store both know all that has happened."""
        return not (self.results or self._proposed or self._unheard)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def commit(self, **run: Any) -> None:
        """Store what is waiting, and any news of this `run`. After a `StudyError` all of it is still waiting."""
        with self._committing:
            self._run |= run
            results = [self.results[i] for i in range(len(self.results))]
            if not (results or self._proposed or run):
                return
            rows = [result_row(self.study.problem, row, outcome) for row, outcome in results]
            entry = self._run | {"seconds": self.seconds}
            self._writer.commit([*rows, *self._proposed], self._iterations, runs=[entry])
            self._dispatch(self._proposed)
            self._unheard += rows
            self._proposed, self._iterations = [], []
            for (row, outcome), result in zip(results, rows, strict=True):
                self.results.popleft()
                self._workload.keep_log(row, outcome)
                self._workload.committed(result)

    def hear(self, wait: bool = True) -> None:
        """Tell the study the committed results, unless it is refitting and this is not to `wait`."""
        if self._unheard and self._thinking.acquire(blocking=wait):
            try:
                heard = [self._unheard[i] for i in range(len(self._unheard))]
                for row in heard:
                    self.study.record(row)
                self.view = self._look()
                for _ in heard:
                    self._unheard.popleft()
            finally:
                self._thinking.release()

    def propose(self, count: int) -> list[Row]:
        """Ask the study for up to `count` rows. The next `commit` stores and dispatches them."""
        with self._thinking:
            self.hear()
            rows = self.study.ask(count)
            if rows:
                with self._committing:
                    self._proposed += rows
                    self._iterations.append(self.study.iterations[-1])
                self.view = self._look()
            return rows

    def advise(self) -> None:
        """Renew the advice, if it is time to. This is for when the workers have just been given their work."""
        if (began := self.seconds) >= self._advice_due:
            with self._thinking:
                self.advice, self.levels = self.study.advice(), self.study.levels()
            self._advice_due = self.seconds + max((self.seconds - began) / ADVICE_SHARE, ADVICE_SECONDS)

    def conclude(self) -> None:
        """Measure the progress and renew the advice, with the last results in them."""
        with self._thinking:
            self.view = replace(self._look(), progress=self.study.progress())
            self.advice, self.levels = self.study.advice(), self.study.levels()

    def _look(self) -> View:
        """The best rows are current. The costlier figures are those of the last iteration."""
        study, answer = self.study, self.study.goal.answer(self.study.history)
        progress = study.iterations[-1].progress if study.iterations else {}
        leaders, progress = [study.rows[i] for i in answer.ranking], progress | answer.figures
        if not study.problem.space.fidelity:
            return View(leaders, progress, study.remaining)
        cost = study.history.of(~study.history.pending).spent
        return View(leaders, progress | {"cost": cost}, study.remaining, seconds_for(study, study.budget - cost))


def result_row(problem: Problem, row: Row, outcome: Outcome) -> Row:
    """The pending row with its result.

    A run that began before an edit may give outputs that the study has dropped, or a number for what is now a curve.
    """
    fitting = {name: v for name, v in outcome.outputs.items() if isinstance(v, Curve) == (name in problem.curves)}
    taken = fitting.keys() & set(problem.simulated_names)
    others: dict[str, Any] = {name: v for name, v in outcome.outputs.items() if name not in taken}
    dropped = row.dropped | {"outputs": others} if others else row.dropped
    row = replace(row, started=outcome.started, seconds=outcome.seconds, worker=outcome.worker, dropped=dropped)
    row = replace(row, gradients=asked_for(problem, outcome.gradients))
    return finished(problem, row, fitting, None if outcome.status == "done" else outcome.message)
