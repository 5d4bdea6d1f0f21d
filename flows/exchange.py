"""What `import`, `ask` and `tell` do. Each changes the store in one commit, or not at all."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from surrogate_core.base import limits
from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError, whole
from surrogate_core.base.layout import listed
from surrogate_core.data.columns import columns, derivatives
from surrogate_core.data.history import Row
from surrogate_core.data.results import failed_by_problem
from surrogate_core.spec.outputs import GRADIENT
from surrogate_core.spec.problem import Problem

from .store import open_writer, read_store
from .store.files import open_files
from .store.stored import is_store, reaching
from .store.summary import standing
from .studyfile import StudyFile
from .system.terminal import say
from .tables.entries import Table
from .tables.merging import Merge, merge_import, merge_tell
from .tables.overwriting import check_target
from .tables.writer import write_table


def has_store(location: str) -> bool:
    """Whether there is a store already. If not, a table must be found complete before one is made for it."""
    files = open_files(location)
    with reaching(files.location):
        return is_store(files)


def import_table(studyfile: StudyFile, store: str, table: Table) -> None:
    """Add the table's results that the store does not have yet."""
    if all(entry.status == "pending" for entry in table.entries):
        place = table.place.rpartition(", ")[0]
        if table.unfinished:
            raise InputError(place, f"no run in it is finished ({_states(table)})", "Import it when some are.")
        raise InputError(place, "no row has a result", "Fill in the outputs.")
    with open_writer(store, studyfile) as writer:
        merge = merge_import(writer.stored.problem, writer.stored.rows, table)
        if len(writer.stored.rows) + len(merge.added) > limits.ROWS:
            raise InputError(store, f"it would have more than {limits.ROWS} rows", "Import fewer.")
        if merge.rows:
            writer.commit(merge.rows)
    say(f"Imported {_tally([*merge.finished, *merge.added])} into {writer.stored.location}.")
    if merge.finished:
        say(f"{len(merge.finished)} of them answered designs that were pending.")
    _remark(table, merge)


def tell_table(studyfile: StudyFile, store: str, table: Table, correct: bool = False) -> None:
    """Give pending rows the table's results. To `correct` replaces stored ones, which the store's changes keep."""
    read_store(store)  # A mistyped location must not become a new store.
    with open_writer(store, studyfile) as writer:
        merge = merge_tell(writer.stored.problem, writer.stored.rows, table, correct)
        what = [f"evaluation {old.id}: {_result(old, new)} -> {_result(new, old)}" for old, new in merge.replaced]
        if merge.rows:
            writer.commit(merge.rows, changes=[writer.change(what, afresh=True)] if what else [])
        study = writer.stored.study()
    left = round(max(study.budget - study.spent, 0), 2)
    say(f"Recorded {_tally(merge.finished)}; {len(study.pending)} pending, {left:.9g} left in the budget.")
    for line in what:
        say(f"Replaced {line}")
    _remark(table, merge)
    if result := standing(study, study.progress()):
        say(f"So far: {result}")


def ask_designs(studyfile: StudyFile, store: str, count: int, path: Path | None, format: str) -> None:
    """Store up to `count` new designs as pending, then write them with an empty column for each output to measure."""
    problem, count = studyfile.problem, whole(count, "-n", least=1)
    if path is not None and (path.is_dir() or not path.absolute().parent.is_dir()):
        raise InputError(str(path), "a file cannot be written there", "Name a file in a folder that exists.")
    with open_writer(store, studyfile) as writer:
        study = writer.stored.study()
        check_target(path, study, strict=True)
        known = len(study.iterations)
        if rows := study.ask(count):
            writer.commit(rows, study.iterations[known:])
    try:
        write_table(_sheet(problem, rows), path, format, problem)
    except InputError as error:
        raise InputError(error.place, error.problem, "The designs are stored: `surrogate export` lists them.") from None
    if rows and problem.curves and format != "json":
        say(f"Under {', '.join(problem.curves)}, name the file with each run's curve, or add a line for each point.")
    if rows and (levels := problem.space.fidelity) and not levels.costs:
        say(f"Under eval_seconds, enter how long each run takes: {levels.name} gets its costs from that.")
    if len(rows) < count:
        why = study.stop_reason or "the strategy needs the pending results first"
        say(f"{len(rows)} of {count} designs: {why}.")
    if earlier := len(study.pending) - len(rows):
        say(f"{earlier} earlier designs are still pending; `surrogate export` lists them.")


def _sheet(problem: Problem, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """The designs as they are passed to a simulator, which of their variables are inactive, and the columns to fill."""
    space, table = problem.space, columns(problem, rows)
    sheet = {"eval_id": table["eval_id"], **{name: [row.x[name] for row in rows] for name in space.names}}
    if space.conditions:
        sheet["eval_inactive"] = [", ".join(space.inactive(row.x)) for row in rows]
    wanted = {*problem.simulated_names, *problem.curves.values(), *derivatives(problem)}
    wanted |= {"eval_seconds"} if space.fidelity and not space.fidelity.costs else set()
    return sheet | {name: cells for name, cells in table.items() if name in wanted}


def _values(row: Row) -> dict[str, Any]:
    slopes = {f"{name}{GRADIENT}_{by}": value for name, each in row.gradients.items() for by, value in each.items()}
    return row.x | row.outputs | slopes


def _result(row: Row, other: Row) -> str:
    """What sets the row apart from another state of itself, with every digit."""
    theirs = _values(other)
    differing = {name: value for name, value in _values(row).items() if theirs.get(name) != value}
    own = [f"{name} = {_shown(value, theirs.get(name))}" for name, value in differing.items()]
    return ", ".join(["failed", *own] if row.status == "failed" else own)


def _shown(value: Any, other: Any) -> str:
    """A value. Of a curve, the first point that differs from the other's stands for all."""
    if not (isinstance(value, Curve) and isinstance(other, Curve)):
        return repr(value)
    own, theirs = (list(zip(each.abscissae.tolist(), each.values.tolist(), strict=True)) for each in (value, other))
    place, height = next((point for point, their in zip(own, theirs, strict=False) if point != their), own[-1])
    return f"{value!r} with {height!r} at {place!r}"


def _tally(rows: Sequence[Row]) -> str:
    failed = sum(row.status == "failed" for row in rows)
    return f"{len(rows)} result{'' if len(rows) == 1 else 's'}" + (f" ({failed} failed)" if failed else "")


def _states(table: Table) -> str:
    return "; ".join(list(dict.fromkeys(words for _, words in table.unfinished))[:4])


def _remark(table: Table, merge: Merge) -> None:
    word = table.place.rpartition(" ")[2]
    for lines, what in (
        (merge.known, "Stored already"),
        (merge.differing, "Of those, stored with a slightly different design, which `tell --replace` corrects"),
        (merge.waiting, "Passed over, having no result (write failed for a run that gave none)"),
        ([line for line, _ in table.unfinished], f"Passed over, since the run was not finished ({_states(table)})"),
        (merge.failed, "Taken as failed runs"),
        (list(merge.amended), "Filled in outputs that the stored rows lacked"),
        (merge.partial, "Stored as done, though some outputs are empty"),
        (merge.adjusted, "Stored with the table's values, which differ a little from those asked for"),
        (merge.outside, "Outside the bounds or the rules, so never the best, though the models learn from them"),
    ):
        if lines:
            say(f"{what}: {word}{'s' if len(lines) > 1 else ''} {listed(lines, 8)}.")
    if row := next(filter(failed_by_problem, merge.rows), None):
        say(f"Evaluation {row.id} has failed because {row.message}.")
