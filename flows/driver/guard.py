"""Stop a study whose set-up is broken before it spends the budget, and give those rows back afterwards."""

from dataclasses import replace

from surrogate_core.history import IMPORTED, Row

from ..store import Stored, Writer
from ..summary import reason_of

ALIKE = 5
"""Failures of one kind, with no success, that halt a study. It doubles with each halt of an unchanged simulator."""


class Guard:
    """Watches the first evaluations. One success, or failures of different kinds, and it stands down."""

    def __init__(self, stored: Stored, fingerprint: str, budget: int) -> None:
        simulated = [row for row in stored.rows if row.origin != IMPORTED and row.status != "pending"]
        repeats = sum(bool(run.get("halted")) and run.get("simulator") == fingerprint for run in stored.runs)
        self._limit = min(ALIKE * 2**repeats, budget)
        self._failed: list[Row] | None = []
        for row in simulated:
            self.see(row)

    def see(self, row: Row) -> None:
        if self._failed is not None:
            alike = row.status == "failed" and (not self._failed or reason_of(row) == reason_of(self._failed[0]))
            self._failed = [*self._failed, row] if alike else None

    @property
    def alarm(self) -> str | None:
        """What to tell the user, once the study should halt."""
        if not (failed := self._failed) or len(failed) < self._limit:
            return None
        return (
            f"The first {len(failed)} evaluations all failed in the same way. The last was evaluation "
            f"{failed[-1].id}:\n\n{failed[-1].message}\n\n"
            "Mend the simulator and give the same command again: these designs will be tried again, at no cost."
        )


def halts(stored: Stored) -> int:
    return sum(bool(run.get("halted")) for run in stored.runs)


def reopen(writer: Writer) -> None:
    """After a halt, make the failed rows pending again: they told of the set-up, not of the designs."""
    stored = writer.stored
    if stored.runs and stored.runs[-1].get("halted"):
        failed = [row for row in stored.rows if row.status == "failed" and row.origin != IMPORTED]
        blank = [replace(Row(row.id, row.x), iteration=row.iteration, origin=row.origin) for row in failed]
        if blank:
            writer.commit(blank, changes=[writer.change([f"{len(blank)} failed rows are tried again after a halt"])])
