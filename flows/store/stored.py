"""Read a store. This is safe beside a writer, and changes nothing."""

import json
import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from surrogate_core.base.errors import InputError
from surrogate_core.data.initial import Initial
from surrogate_core.study import Study

from ..system.errors import StudyError
from . import arrays, codec, journal
from .claim import Holder, holder
from .encoding import METADATA
from .files import Files, open_files
from .journal import Journal
from .record import Record

_MALFORMED = (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError)


@dataclass
class Stored(Record):
    location: str = ""
    holder: Holder | None = None
    damage: str = ""
    """Which commits were unreadable and have been made up for from the arrays."""

    @property
    def name(self) -> str:
        return str(self.settings["name"])

    def study(self) -> Study:
        """The study where it stands. What is asked of it or told to it is not stored."""
        settings, problem = self.settings, self.problem
        study = Study(problem, settings["budget"], settings["seed"], settings["strategy"], settings["stop"])
        study.initial = Initial.parse(problem, settings.get("initial"))  # Those that were run may be out of bounds now.
        afresh = any(c.get("afresh") and c["iterations"] == len(self.iterations) for c in self.changes)
        study.restore(self.rows, self.iterations, afresh)
        return study


def read_store(location: str | os.PathLike[str]) -> Stored:
    """Everything that has been committed to the store."""
    files = open_files(location)
    with reaching(files.location):
        holding = holder(files) if is_store(files) else None
        return replace(load(files)[0], holder=holding)


@contextmanager
def reaching(location: str) -> Iterator[None]:
    """Turn a fault of the disk or the bucket into a message."""
    try:
        yield
    except NotADirectoryError:
        raise InputError(location, "this is a file, not a store", "Give a store's folder, NAME.zarr.") from None
    except OSError as error:
        raise StudyError(
            f"{location} cannot be used: {error.strerror or error}. Nothing in it is lost: "
            "see to the space, the permissions or the connection, and give the same command again."
        ) from error


def is_store(files: Files) -> bool:
    """False for a place that is free. Raises `InputError` for one that holds something else."""
    names = [name for name in files.names("") if name not in ("lost+found", ".DS_Store")]
    root = _root(files)
    if root or journal.spans(files):
        return True
    if set(names) - {"eval_log"} or files.names("eval_log/claims"):
        raise InputError(files.location, "this folder is not a store", "Give a store, or a new or empty folder.")
    return False


def load(files: Files) -> tuple[Stored, Journal]:
    """The store's contents from its journal or, where that is damaged, from its arrays and the rest of the journal."""
    root = _root(files)
    log = journal.read(files)
    if not root and not log.spans:
        raise InputError(files.location, "there is no store here", "Check the path, or start the study first.")
    stored = Stored(location=files.location)
    try:
        last = max(log.last, arrays.header(root)["number"] if root.get("consolidated_metadata") else 1)
        start = max((number for number, commit in log.commits.items() if commit.get("whole")), default=1)
        for commit in log.commits.values():
            codec.check_version(codec.version_of(commit), files.location)
        if (gap := next((n for n in range(start, last + 1) if n not in log.commits), None)) is not None:
            stored.damage = f"commit {gap} of the journal"
            stored.apply(arrays.read_whole(files, root))
            stored.recall(log.commits[n] for n in sorted(log.commits) if start <= n <= stored.number)
            start = stored.number + 1
        for number in sorted(n for n in log.commits if n >= start):
            stored.apply(log.commits[number])
        stored.number = last
        _check_rows(stored)
    except _MALFORMED as error:
        if isinstance(error, InputError) and error.place == files.location:
            raise
        raise StudyError(
            f"The store {files.location} is damaged beyond repair ({stored.damage or 'its journal'}: {error}). "
            "It has not been changed: restore it from a copy."
        ) from error
    return stored, log


def _check_rows(stored: Stored) -> None:
    problem = stored.problem
    variables, outputs = set(problem.space.names), set(problem.output_names)
    fits = operator.eq if stored.version == 1 else operator.le
    for row in stored.rows:
        if row.x.keys() != variables or (row.status == "done" and not fits(row.outputs.keys(), outputs)):
            raise ValueError(f"row {row.id} does not fit the problem")
        if stored.damage and any(value is None for value in (row.outputs | row.dropped.get("outputs", {})).values()):
            raise ValueError(f"a curve of row {row.id} is not whole in the arrays")


def _root(files: Files) -> dict[str, Any]:
    """The root's metadata, if it is whole and is this product's."""
    try:
        root = json.loads(files.read(METADATA) or b"")
        if root["attributes"]["format"] != "surrogate-flows":
            return {}
        version = root["attributes"]["format_version"]
    except _MALFORMED:
        return {}
    codec.check_version(version, files.location)
    return dict(root)
