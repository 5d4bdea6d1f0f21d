"""What each level has cost, and whether it has earned its use."""

from dataclasses import dataclass
from typing import Literal

from ..base.arrays import Value
from ..data.history import History
from ..spec.problem import Problem
from ..surrogates.fit import relation_to
from ..surrogates.relation import TELLING

DEAR = 0.7
"""A level that costs more than this share of the last cannot repay its runs."""
TIMED = 3
"""The runs that must show this. The first may have been slowed by a cold start."""
FAILURES = 4
"""A level fails if it has so many failed runs, and three times as many as done ones, unless the last level does too."""


@dataclass(frozen=True)
class Level:
    """One of a study's levels, as `Study.levels` gives them.

    Attributes:
        value: What the simulator is passed.
        cost: What one run costs, in runs of the last level.
        runs: Its rows, whatever their status.
        spent: How much of the budget they take.
        verdict: "truth" for the last level. Another is "used", "dropped", or "untested" with too few results.
        note: A sentence on why it was dropped, or none.
    """

    value: Value
    cost: float
    runs: int
    spent: float
    verdict: Literal["truth", "used", "untested", "dropped"]
    note: str = ""


def levels_of(problem: Problem, history: History) -> list[Level]:
    """From coarse to fine. There are none in a study without `levels`."""
    if (variable := problem.space.fidelity) is None:
        return []
    found, tested = [], history.done.sum() >= TELLING
    for i, value in enumerate(variable.values):
        own, fault = history.of(history.level == i), i < len(history.lower) and why_dropped(problem, history, i)
        verdict: Literal["truth", "used", "untested", "dropped"] = "truth"
        if i < len(history.lower):
            related = any(relation_to(problem, history, i, j) for j in problem.sources(problem.wanted))
            verdict = "dropped" if fault else "used" if tested and related and history.costs[i] <= DEAR else "untested"
        note = f"The level {variable.name} = {value} is dropped, since {fault}." if fault else ""
        found.append(Level(value, history.costs[i], len(own), own.spent, verdict, note))
    return found


def why_dropped(problem: Problem, history: History, level: int) -> str:
    """A clause on why a coarse level is not worth further runs, or none."""
    stated = problem.space.fidelity and problem.space.fidelity.costs
    if history.costs[level] > DEAR and (stated or history.lower[level].succeeded.sum() >= TIMED):
        return f"a run of it costs {history.costs[level]:.0%} of one of the last level"
    if _fails(history.lower[level]) and not (history.done.any() and _fails(history.finest)):
        return "its runs fail"
    names = ", ".join(problem.output_names[j] for j in problem.sources(problem.wanted))
    if _misleads(problem, history, level):
        return f"it misleads about {names:.200} at the last level"
    finer = (i for i in range(level + 1, len(history.lower)) if not _misleads(problem, history, i))
    if history.done.sum() >= TELLING and any(_misleads(problem, history.lower[i], level) for i in finer):
        return f"it misleads about {names:.200} at a finer level"
    return ""


def _misleads(problem: Problem, history: History, level: int) -> bool:
    relations = [relation_to(problem, history, level, j) for j in problem.sources(problem.wanted)]
    return bool(relations) and all(found and found.misleads for found in relations)


def _fails(history: History) -> bool:
    return bool(history.failed.sum() >= max(FAILURES, 3 * history.done.sum()))
