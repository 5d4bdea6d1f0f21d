"""Validate a study and run one evaluation on a worker, without a store and without Prefect."""

import queue
import uuid

import numpy as np

from surrogate_core.data.history import Row
from surrogate_core.sampling.repair import sample
from surrogate_core.spec.problem import Problem

from . import simulators
from .clusters import connect
from .driver.coordinator import result_row
from .driver.dispatcher import Dispatcher
from .driver.workload import Workload
from .running import prepare
from .simulators import Outcome
from .store.stored import reaching
from .store.summary import assignments
from .studyfile import StudyFile
from .system.terminal import say


class _OneResult:
    """The dispatcher's listener for a single evaluation."""

    def __init__(self, timeout: float | None) -> None:
        self.answer: queue.SimpleQueue[Row | BaseException] = queue.SimpleQueue()
        self._timeout = timeout

    def started(self, row: Row, worker: str) -> None:
        say(f"Running {assignments(row.x)} on {worker}...")

    def finished(self, row: Row, outcome: Outcome) -> None:
        self.answer.put(result_row(row, outcome))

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
    """The evaluation of the design nearest to the middle of the box. Its files are kept in NAME.runs/check."""
    simulator, cluster, local = prepare(studyfile, None)
    id, runs = uuid.uuid4().hex, studyfile.folder / f"{studyfile.name}.runs" / "check"
    with reaching(str(runs)):
        simulators.mark_runs(runs, id)
    say(f"The study is valid. Starting a worker; the evaluation's files go to {runs}")
    listener = _OneResult(simulator.timeout)
    with connect(cluster if cluster.kind == "scheduler" else cluster.with_workers(1), runs / "workers") as pool:
        workload = Workload(simulator, id, id, runs, cluster.cores, cluster.needs)
        dispatcher = Dispatcher(pool, workload, listener, local)
        dispatcher.start([_middle(studyfile.problem)])
        try:
            answer = listener.answer.get()
        finally:
            dispatcher.close(cancel=True, detach=True)
    if isinstance(answer, BaseException):
        raise answer
    return answer


def _middle(problem: Problem) -> Row:
    centre = problem.space.snap(np.full((1, problem.space.dimension), 0.5))
    points = centre if problem.obeys(centre)[0] else sample(problem, 2000, np.random.default_rng(0))
    return Row(0, problem.space.decode(points[np.linalg.norm(points - centre, axis=1).argmin()]))
