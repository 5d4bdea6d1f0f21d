"""Runs a method on a case, whatever its goal, and records what happened.

Only the core's public names are used, so that any two versions of it can be measured alike.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from keeping import kept_under
from measures import Run, gaps, judge
from problems.case import Case, Design, Outputs

from surrogate_core import Study

Strategy = str | Mapping[str, Any]


class Trial:
    """A case's simulator for one run of one method. It notes each result, and the method's time in between."""

    def __init__(self, case: Case, seed: int) -> None:
        self.case, self._rng = case, np.random.default_rng([seed, 1])
        self.seen: list[list[float] | None] = []
        self.true: list[list[float] | None] = []
        self._waits: list[float] = []
        self._ended = time.process_time()

    def __call__(self, x: Design) -> Outputs | None:
        """What the simulator reports, or None if it fails."""
        self._waits.append(time.process_time() - self._ended)
        case, true = self.case, self.case.true(x)
        seen = case.report(x, true, self._rng) if true and case.report else true
        feasible = case.feasible(seen)
        self.seen.append(case.costs(seen) if feasible else None)
        self.true.append(case.costs(true) if feasible else None)
        self._ended = time.process_time()
        return seen

    def result(self, start: int = 10) -> Run:
        """The seconds of a front leave out the `start` design, which costs next to nothing."""
        waits = self._waits[start:] if self.case.goal == "front" else self._waits
        budget = self.case.budget
        return {"seen": self.seen[:budget], "true": self.true[:budget], "seconds": sum(waits) / max(len(waits), 1)}


def rounds(trial: Trial, seed: int, strategy: Strategy = "auto", given: Iterable[Design] = ()) -> Iterator[Study]:
    """A study of the trial's case, yielded after each round. The designs `given` are added first, and count."""
    case, given = trial.case, list(given)
    study = Study(case.problem, case.budget - len(given), seed, strategy)
    if case.goal == "model" and strategy != "auto":
        study.progress = dict  # no table shows these studies' own figures, which take longer than their proposals
    for x in given:
        study.add(x, trial(x))
    while not study.done:
        for row in study.ask(case.slots):
            if outputs := trial(row.x):
                study.tell(row.id, outputs)
            else:
                study.fail(row.id)
        if fallback := study.iterations[-1].info.get("fallback"):
            raise RuntimeError(f"{strategy} failed on {case.name} with seed {seed}: {fallback}")
        yield study


def finish(case: Case, seed: int, strategy: Strategy = "auto", given: Iterable[Design] = ()) -> Study:
    """The finished study."""
    *_, study = rounds(Trial(case, seed), seed, strategy, given)
    return study


def run_name(case: Case, seed: int, strategy: Strategy = "auto", target: float | None = None) -> str:
    """The name that a run is kept under."""
    method = strategy if isinstance(strategy, str) else ",".join(f"{key}={value}" for key, value in strategy.items())
    return f"{case.key}/{method}{'' if target is None else f'-to-{target:.6g}'}/{seed}"


def own_run(case: Case, seed: int, label: str | None, strategy: Strategy = "auto", target: float | None = None) -> Run:
    """A run of one of this project's strategies, kept under `label` if there is one. It stops at the gap `target`."""

    def compute() -> Run:
        trial = Trial(case, seed)
        for study in rounds(trial, seed, strategy):  # noqa: B007
            if target is not None and gaps(case, trial.result())[-1] <= target:
                break
        run = trial.result(start=sum(row.origin == "start" for row in study.rows))
        run["failed"] = study.history.failed.tolist()
        run["broken"] = sum(not case.problem.admits(row.x) for row in study.rows)
        return run | ({"models": judge(case, study)} if case.goal == "model" else {})

    return kept_under(label, run_name(case, seed, strategy, target), compute)
