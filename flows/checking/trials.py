"""Evaluations on a worker that no store hears of."""

import queue
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from surrogate_core.base.arrays import Value
from surrogate_core.data.history import Row
from surrogate_core.spec.gradients import lacking_derivatives
from surrogate_core.spec.problem import Problem

from .. import simulators
from ..clusters import Cluster, Pool, connect
from ..driver.coordinator import result_row
from ..driver.dispatcher import Dispatcher
from ..driver.workload import Workload
from ..simulators import Outcome, Simulator
from ..store.stored import reaching
from ..store.summary import assignments
from ..system.terminal import say


class Trials:
    """Runs designs and waits for them. It is its dispatcher's listener."""

    def __init__(self, problem: Problem, pool: Pool, workload: Workload, checked: bool) -> None:
        self.dispatcher = Dispatcher(pool, workload, self, checked)
        self._problem, self._timeout = problem, workload.simulator.timeout
        self._answers: queue.SimpleQueue[tuple[Row, Outcome] | BaseException] = queue.SimpleQueue()
        self._count, self._announcing = 0, False

    def explained(self, x: Mapping[str, Value], only_if_faulty: bool = False) -> Row:
        """Run one design, and say where it runs and how its outputs are read."""
        self._announcing = True
        [(row, outcome)] = self._wait_for([x])
        self._announcing = False
        faulty = row.status != "done" or lacking_derivatives(self._problem, row.x, row.gradients)
        for note in outcome.notes if faulty or not only_if_faulty else ():
            say(note)
        return row

    def run(self, designs: Sequence[Mapping[str, Value]]) -> list[Row]:
        """The finished rows of these designs, in their order."""
        return [row for row, _ in self._wait_for(designs)]

    def _wait_for(self, designs: Sequence[Mapping[str, Value]]) -> list[tuple[Row, Outcome]]:
        self.dispatcher.submit([Row(self._count + i, dict(x)) for i, x in enumerate(designs)])
        self._count += len(designs)
        answers = []
        for _ in designs:
            if isinstance(answer := self._answers.get(), BaseException):
                raise answer
            answers.append(answer)
        return sorted(answers, key=lambda answer: answer[0].id)

    def started(self, row: Row, worker: str) -> None:
        if self._announcing:
            say(f"Running {assignments(row.x, self._problem.units)} on {worker}...")

    def finished(self, row: Row, outcome: Outcome) -> None:
        self._answers.put((result_row(self._problem, row, outcome), outcome))

    def returned(self, row: Row, reason: str) -> None:
        say(f"It was cut short: {reason}")

    def tell(self, news: str) -> None:
        say(news)

    def fail(self, error: BaseException) -> None:
        self._answers.put(error)

    give_up = fail

    def wake(self) -> None:
        pass

    def demand(self) -> int:
        return 1

    def longest(self) -> float:
        return self._timeout or 0.0


@contextmanager
def open_trials(
    problem: Problem, simulator: Simulator, cluster: Cluster, runs: Path, checked: bool
) -> Iterator[Trials]:
    """Start one worker, which keeps its files in `runs`. `checked` says that the simulator is known to start there."""
    id = uuid.uuid4().hex
    with reaching(str(runs)):
        simulators.mark_runs(runs, id)
    say(f"The study is valid. Starting a worker; the evaluation's files go to {runs}")
    with connect(cluster if cluster.kind == "scheduler" else cluster.with_workers(1), runs / "workers") as pool:
        trials = Trials(problem, pool, Workload(simulator, id, id, runs, cluster.cores, cluster.needs), checked)
        trials.dispatcher.start([])
        try:
            yield trials
        finally:
            trials.dispatcher.close(cancel=True, detach=True)
