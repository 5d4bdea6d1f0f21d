"""Stop a study whose set-up is broken before it spends the budget, and give failed rows back afterwards."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from surrogate_core.data.history import IMPORTED, Row
from surrogate_core.spec.problem import SHORT, Problem
from surrogate_core.spec.variables import Levels

from ..simulators import Outcome
from ..store import Stored, Writer
from ..store.summary import reason_of

ALIKE, MIXED = 5, 15
"""Failures with no success, of one kind and of several, that halt a study. Each halt of an unchanged simulator
doubles them."""


class CircuitBreaker:
    """Watches the first evaluations, of a study or of a changed simulator. One success, and it stands down.

    With `levels` it watches the last. A coarse mesh may work where the fine one runs out of memory, and a coarse one
    that fails is dropped by the strategy.
    """

    def __init__(self, stored: Stored, fingerprint: str, budget: int, levels: Levels | None = None) -> None:
        repeats = sum(bool(run.get("halted")) and run.get("simulator") == fingerprint for run in stored.runs)
        runs = math.ceil(budget / 2) if levels else budget  # Coarse runs take a part of the budget.
        self._alike, self._mixed = (min(limit * 2**repeats, runs) for limit in (ALIKE, MIXED))
        self._first, self._levels = _watched(stored), levels
        self._failures: dict[str, list[Row]] | None = {}
        """By kind, until one has worked. Other threads read it, so it is replaced and never changed."""
        for row in stored.rows:
            if row.origin != IMPORTED and row.status != "pending":
                self.see(row)

    def see(self, row: Row) -> None:
        if row.id < self._first or self._failures is None or _level(self._levels, row) != _every(self._levels)[-1]:
            return
        if row.status != "failed":
            self._failures = None
        else:
            reason = reason_of(row)
            self._failures = self._failures | {reason: [*self._failures.get(reason, ()), row]}

    @property
    def since(self) -> str:
        """Words that say which of the first evaluations are meant."""
        level = f" with {self._levels.name} = {self._levels.values[-1]}" if self._levels else ""
        return level + " since the simulator changed" * bool(self._first)

    @property
    def alarm(self) -> str | None:
        """What to tell the user, once the study should halt."""
        kinds = list((self._failures or {}).values())
        if sum(map(len, kinds)) < (self._alike if len(kinds) == 1 else self._mixed):
            return None
        count, common = sum(map(len, kinds)), max(kinds, key=len)
        how = " in the same way" if len(kinds) == 1 else f", {len(common)} of them in the same way"
        what = "the simulator or the data" if common[-1].message.startswith(SHORT) else "the simulator"
        return (
            f"The first {count} evaluations{self.since} all failed{how}. The last was evaluation "
            f"{common[-1].id}:\n\n{common[-1].message}\n\n"
            f"Mend {what} and give the same command again: these designs will be tried again, at no cost."
        )


def watch_from(stored: Stored, changed: bool) -> int:
    """The first row that a new run's breaker watches. A changed simulator has to prove itself on new rows."""
    first = _watched(stored)
    worked = any(row.status == "done" and row.origin != IMPORTED for row in stored.rows[first:])
    halted = bool(stored.runs and stored.runs[-1].get("halted"))
    return len(stored.rows) if changed and worked and not halted else first


def halts(stored: Stored) -> int:
    return sum(bool(run.get("halted")) for run in stored.runs)


def retries(stored: Stored) -> Counter[int]:
    """By id, how often the user has had a row tried again."""
    return Counter(id for change in stored.changes for id in change.get("retried", ()))


def reopen(writer: Writer) -> None:
    """After a halt, make the failed rows pending again: they told of the set-up, not of the designs."""
    stored, first = writer.stored, _watched(writer.stored)
    if not (stored.runs and stored.runs[-1].get("halted")):
        return
    levels, watched = stored.problem.space.fidelity, stored.rows[first:]
    proven = {_level(levels, row) for row in watched if levels and row.status == "done" and row.origin != IMPORTED}
    broken = set(_every(levels)) - proven
    if rows := [row for row in failed_here(watched) if _level(levels, row) in broken]:
        change = writer.change([f"{len(rows)} failed rows are tried again after a halt"], first > 0 or bool(proven))
        _make_pending(writer, rows, change)


def retry(writer: Writer, problem: Problem, saved: Callable[[Row], Outcome | None]) -> int:
    """Make the failed rows that today's bounds and rules admit pending again, and say how many there are.

    That includes pending rows whose failure is `saved` and was never committed.
    """
    pending = (row for row in writer.stored.rows if row.status == "pending")
    unheard = [row for row in pending if (outcome := saved(row)) and outcome.status == "failed"]
    if rows := [row for row in (*failed_here(writer.stored.rows), *unheard) if problem.may_run(row.x)]:
        change = writer.change([f"{len(rows)} failed rows are tried again"], afresh=True)
        _make_pending(writer, rows, change | {"retried": [row.id for row in rows]})
    return len(rows)


def _every(levels: Levels | None) -> Sequence[object]:
    """A study without `levels` has one, which is None."""
    return levels.values if levels else [None]


def _level(levels: Levels | None, row: Row) -> object:
    return row.x[levels.name] if levels else None


def _watched(stored: Stored) -> int:
    return int(stored.runs[-1].get("watched", 0)) if stored.runs else 0


def failed_here(rows: Sequence[Row]) -> list[Row]:
    """The failed rows that this study ran itself, and so can run again."""
    return [row for row in rows if row.status == "failed" and row.origin != IMPORTED]


def _make_pending(writer: Writer, rows: Sequence[Row], change: dict[str, Any]) -> None:
    writer.commit([Row(row.id, row.x, iteration=row.iteration, origin=row.origin) for row in rows], changes=[change])
