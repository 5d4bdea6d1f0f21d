"""Validate a study and run one evaluation on a worker, without a store and without Prefect."""

import queue
import uuid
from dataclasses import replace

import numpy as np

from surrogate_core.base.arrays import Value
from surrogate_core.data.history import Row
from surrogate_core.data.initial import Initial
from surrogate_core.sampling.repair import sample
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import middle

from . import simulators
from .clusters import connect
from .driver.coordinator import result_row
from .driver.dispatcher import Dispatcher
from .driver.workload import Workload
from .running import prepare
from .simulators import Outcome
from .store import foresee
from .store.stored import reaching
from .store.summary import assignments
from .studyfile import StudyFile
from .system.terminal import say


class _OneResult:
    """The dispatcher's listener for a single evaluation."""

    def __init__(self, problem: Problem, timeout: float | None) -> None:
        self.answer: queue.SimpleQueue[Row | BaseException] = queue.SimpleQueue()
        self._problem, self._timeout = problem, timeout

    def started(self, row: Row, worker: str) -> None:
        say(f"Running {assignments(row.x, self._problem.units)} on {worker}...")

    def finished(self, row: Row, outcome: Outcome) -> None:
        for note in outcome.notes:
            say(note)
        self.answer.put(result_row(self._problem, row, outcome))

    def returned(self, row: Row, reason: str) -> None:
        say(f"It was cut short: {reason}")

    def tell(self, news: str) -> None:
        say(news)

    def fail(self, error: BaseException) -> None:
        self.answer.put(error)

    give_up = fail

    def wake(self) -> None:
        pass

    def demand(self) -> int:
        return 1

    def longest(self) -> float:
        return self._timeout or 0.0


def check(studyfile: StudyFile) -> Row:
    """The evaluation of the baseline, or else of the middle of the box. Its files are kept in NAME.runs/check."""
    edit, problem = foresee(studyfile.store(), studyfile), studyfile.problem
    simulator, cluster, local = prepare(studyfile, None)
    simulator = replace(simulator, explains=True, keep="all")
    for line in (*(f"The next run records this edit: {what}" for what in edit.what), *edit.notices):
        say(line)
    for warning in simulators.unreached(simulator, problem):
        say(warning)
    initial = [x for x in Initial.parse(edit.problem, studyfile.initial).designs if problem.admits(x)]
    id, runs = uuid.uuid4().hex, studyfile.folder / f"{studyfile.name}.runs" / "check"
    with reaching(str(runs)):
        simulators.mark_runs(runs, id)
    say(f"The study is valid. Starting a worker; the evaluation's files go to {runs}")
    listener = _OneResult(problem, simulator.timeout)
    with connect(cluster if cluster.kind == "scheduler" else cluster.with_workers(1), runs / "workers") as pool:
        workload = Workload(simulator, id, id, runs, cluster.cores, cluster.needs)
        dispatcher = Dispatcher(pool, workload, listener, local)
        dispatcher.start([Row(0, initial[0] if initial else _middle(problem))])
        try:
            answer = listener.answer.get()
        finally:
            dispatcher.close(cancel=True, detach=True)
    if isinstance(answer, BaseException):
        raise answer
    return answer


def _middle(problem: Problem) -> dict[str, Value]:
    """The design nearest to the middle that keeps the rules."""
    space = problem.space
    centre = space.snap(np.array([[v.coordinate(middle(v)) if v in space.uncertain else 0.5 for v in space.free]]))
    points = centre if problem.obeys(centre)[0] else sample(problem, 2000, np.random.default_rng(0))
    return problem.space.decode(points[np.linalg.norm(points - centre, axis=1).argmin()])
