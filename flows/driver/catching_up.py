"""After an edit, take what the study now needs from the receipts and folders of its earlier runs."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from surrogate_core.data.history import IMPORTED, Row
from surrogate_core.data.results import failed_by_problem, finished
from surrogate_core.spec.gradients import asked_for, joined
from surrogate_core.spec.problem import Problem

from ..simulators import Simulator, reread, saved_gradients
from ..simulators.results.searching import BACKTRACKS
from ..store import Stored, Writer
from ..store.carrying import renamed_gradients
from ..system.terminal import say
from .coordinator import result_row
from .workload import Workload


@dataclass
class _Tally:
    """How the reading of one output has gone."""

    read: int = 0
    faults: Counter[str] = field(default_factory=Counter)

    @property
    def hopeless(self) -> bool:
        return any(BACKTRACKS in fault for fault in self.faults)


def catch_up(writer: Writer, simulator: Simulator, workload: Callable[[], Workload]) -> None:
    """Commit the results that were saved before an edit, and read outputs that are new or are now read otherwise."""
    stored, problem = writer.stored, writer.stored.problem
    if rows := _launched_earlier(stored, problem, workload):
        writer.commit(rows)
    if problem.gradient_keys and (rows := _with_gradients(stored, problem, workload)):
        writer.commit(rows, changes=[writer.change([f"gradients are read from {len(rows)} earlier runs"], afresh=True)])
        say(f"Read gradients from {len(rows)} earlier run{'s' * (len(rows) != 1)}.")
    before, now = _last_reading(stored), simulator.record()["simulator_parts"]["reading"]
    moved = [name for name, how in now.items() if before.get(name, how) != how]
    done = [row for row in stored.rows if (row.status == "done" or failed_by_problem(row)) and row.origin != IMPORTED]
    if not (wanting := [row for row in done if moved or not row.outputs.keys() >= set(problem.simulated_names)]):
        return
    rows, tallies = _read(problem, wanting, moved, workload())
    if rows or moved:
        what = [f"{name} is read from {tally.read} earlier runs" for name, tally in tallies.items()]
        writer.commit(rows, changes=[writer.change(what, afresh=bool(rows)) | {"reading": now}])
    for name, tally in tallies.items():
        say(_words(name, tally, name in moved))
    if failed := [row for row in rows if row.status == "failed"]:
        say(f"Warning: {len(failed)} of these runs count as failed. In evaluation {failed[0].id}, {failed[0].message}.")


def _launched_earlier(stored: Stored, problem: Problem, workload: Callable[[], Workload]) -> list[Row]:
    """Pending rows that an edit has reshaped: with the result in a receipt of their earlier form, or ready to run."""
    rows = []
    for row in (row for row in stored.rows if row.status == "pending"):
        outcome = None
        for change in stored.changes:
            if outcome is None and (x := change.get("designs", {}).get(str(row.id))):
                outcome = workload().saved(replace(row, x=x))
            if outcome and (renamed := change.get("renamed")):
                outcome = replace(outcome, outputs={renamed.get(name, name): v for name, v in outcome.outputs.items()})
                outcome = replace(outcome, gradients=renamed_gradients(outcome.gradients, renamed))
        if outcome:
            rows.append(result_row(problem, row, outcome))
        elif row.dropped:
            rows.append(replace(row, dropped={}))
    return rows


def _with_gradients(stored: Stored, problem: Problem, workload: Callable[[], Workload]) -> list[Row]:
    """The done rows whose runs gave gradients before the study asked for them."""
    wanted = problem.gradient_keys.keys()
    lacking = [row for row in stored.rows if row.status == "done" and row.started and wanted - row.gradients.keys()]
    if not lacking:
        return []
    rows, runs = [], workload().runs
    for row in lacking:
        if (
            found := joined(asked_for(problem, saved_gradients(runs, row.id, row.x, row.started)), row.gradients)
        ) != row.gradients:
            rows.append(replace(row, gradients=found))
    return rows


def _last_reading(stored: Stored) -> dict[str, Any]:
    """By output, the digest of the way in which the stored values were read."""
    runs = [(run["started"], run.get("simulator_parts", {}).get("reading", {})) for run in stored.runs]
    changes = [(change["time"], change.get("reading", {})) for change in stored.changes]
    return {name: how for _, each in sorted(runs + changes, key=lambda pair: pair[0]) for name, how in each.items()}


def _read(
    problem: Problem, rows: Sequence[Row], moved: Sequence[str], workload: Workload
) -> tuple[list[Row], dict[str, _Tally]]:
    """The rows that change. One that cannot be read keeps what it has, and one whose curve falls short fails."""
    changed, tallies = [], dict[str, _Tally]()
    for row in rows:
        lacking = (name for name in problem.simulated_names if name in moved or name not in row.outputs)
        names = [name for name in lacking if not tallies.setdefault(name, _Tally()).hopeless]
        values, faults = reread(workload.simulator, workload.runs, row.id, row.x, names, started=row.started)
        for name in values:
            tallies[name].read += 1
        for name, fault in faults.items():
            tallies[name].faults[fault] += 1
        if (outputs := problem.completed(row.x, row.outputs | values)) != row.outputs:
            judged = row.status == "failed" or problem.shortfalls(outputs)
            changed.append(finished(problem, row, outputs, None) if judged else replace(row, outputs=outputs))
    return changed, tallies


def _words(name: str, tally: _Tally, moved: bool) -> str:
    words = [f"Read {name} from {tally.read} earlier run{'s' * (tally.read != 1)}."] * bool(tally.read)
    if tally.faults:
        reason = tally.faults.most_common(1)[0][0]
        count = "the earlier runs" if tally.hopeless else f"{tally.faults.total()} of the earlier runs"
        kept = "the value that was read before, which may no longer agree" if moved else "their other values"
        words.append(f"Warning: {name} cannot be read from {count} ({reason}). Their rows keep {kept}.")
    return " ".join(words)
