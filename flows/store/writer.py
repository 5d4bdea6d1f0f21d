"""The store's one writer."""

import contextlib
import os
import threading
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from surrogate_core.data.history import Iteration, Row

from ..studyfile import StudyFile
from ..system.terminal import say
from . import codec, journal
from .arrays import Arrays
from .claim import Claim, ClaimLost
from .edits import Edit, plan_edit, settings_edit
from .files import Files, open_files
from .journal import Commit
from .record import Record
from .spelling import check_spelling
from .stored import Stored, is_store, load, reaching


class Writer:
    """Commits to a store that it has claimed. `stored` is always what the store holds. Any thread may commit."""

    def __init__(self, files: Files, claim: Claim, stored: Stored, singles: dict[int, bytes]) -> None:
        self.stored = stored
        self._files, self._claim, self._singles = files, claim, singles
        self._lock = threading.RLock()
        self._closed = False
        if stored.damage:
            self._append(stored.whole())
            warnings.warn(f"Repaired {stored.damage} in {files.location} from the arrays.", stacklevel=1)
        self._arrays = Arrays(stored)
        self._arrays.prune(files, claim.check)
        if damaged := self._arrays.verify(files):
            warnings.warn(f"Repaired {', '.join(damaged)} in {files.location} from the journal.", stacklevel=1)
        self._arrays.flush(files, claim.check)

    def commit(self, rows: Iterable[Row] = (), iterations: Iterable[Iteration] = (), **header: Any) -> None:
        """Store new or changed rows and iterations, all or none of them.

        After a `StudyError` the same commit may be tried again. Once it is in the journal it holds, so a fault in
        bringing the arrays up to date is left to the next commit, or to `close`.
        """
        entry, rows = self.stored.entry, list(rows)
        commit = {"rows": list(map(entry, rows)), "iterations": list(map(entry, iterations)), **header}
        with self._lock, reaching(self._files.location):
            if self._closed:
                raise ClaimLost(f"The writer of {self._files.location} is closed.")
            for applied in self._append(codec.stamp(commit, self._version(rows, header.get("settings")))):
                if "settings" in applied and (applied["rows"] or not self._arrays.has_problem()):
                    self._arrays = Arrays(self.stored)
                    with contextlib.suppress(OSError):
                        self._arrays.prune(self._files, self._claim.check)
                self._arrays.update(
                    (r["id"] for r in applied["rows"]), (i["number"] - 1 for i in applied["iterations"])
                )
            with contextlib.suppress(OSError):
                self._arrays.flush(self._files, self._claim.check)
                journal.join(self._files, self._singles)

    def adopt(self, settings: dict[str, Any]) -> None:
        """Go on with these settings, which the rows must fit as they are."""
        self.edit(settings_edit(self.stored, settings))

    def edit(self, edit: Edit) -> None:
        """Go on with the edit's settings and rows, and record how they differ from the stored ones."""
        if edit.what:
            change = self.change(edit.what, edit.afresh) | edit.launched
            self.commit(edit.rows, settings=edit.settings, changes=[change])
            for notice in edit.notices:
                say(notice)

    def begin_run(self, facts: dict[str, Any]) -> None:
        """Open an entry in `runs`. One that never gets an `outcome` is a driver that was killed."""
        self.commit(runs=[{"number": len(self.stored.runs) + 1, "started": time.time(), "seconds": 0.0, **facts}])

    def change(self, what: list[str], afresh: bool = False) -> dict[str, Any]:
        """An entry for `changes`. After one that is `afresh`, the strategy's state no longer fits and is dropped."""
        counts = {"rows": len(self.stored.rows), "iterations": len(self.stored.iterations)}
        return {"time": time.time(), **counts, "what": what, "afresh": afresh}

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._arrays.flush(self._files, self._claim.check)

    def _version(self, rows: list[Row], settings: dict[str, Any] | None) -> int:
        """The store's format version after a commit of these rows and, if they are given, settings."""
        if settings is None:
            return max(self.stored.version, codec.version_for_rows(self.stored.settings, rows))
        every = {row.id: row for row in (*self.stored.rows, *rows)}.values()
        return max(self.stored.version, codec.version_for_settings(settings), codec.version_for_rows(settings, every))

    def _append(self, commit: Commit) -> list[Commit]:
        """Write the next file of the journal. Returns what was applied: this commit, after any that seemed to fail."""
        self._claim.check()
        stored = self.stored
        applied: list[Commit] = []
        while True:
            number = stored.number + 1
            mine = data = journal.encode(commit | {"number": number, "writer": self._claim.epoch})
            try:
                created = self._files.create(journal.key(number, number), mine)
            except OSError:
                self._claim.check()
                raise
            if not created:
                self._claim.check()
                data = self._files.read(journal.key(number, number)) or b""
            if not (found := journal.decode(data)):
                raise OSError(f"commit {number} of the journal cannot be read back")
            stored.apply(found[0])
            applied.append({"rows": [], "iterations": []} | found[0])
            self._singles[number] = data
            if found[0]["writer"] != self._claim.epoch:
                raise ClaimLost(f"An earlier writer of {stored.location} was not dead. Give the same command again.")
            if data == mine:
                return applied


@contextlib.contextmanager
def open_writer(location: str | os.PathLike[str], studyfile: StudyFile) -> Iterator[Writer]:
    """Claim the store, making it if there is none, finish an interrupted commit and take in the file's edits.

    A store that is refused, for its version, an edit or its holder, is left as it is.
    """
    files = open_files(location)
    with reaching(files.location):
        exists = is_store(files)
        check_spelling(files, Record(settings={"problem": studyfile.problem.to_dict()}))
        if not exists:
            _found(files, plan_edit(Record(), studyfile).settings)
        stored, log = load(files)
        edit = plan_edit(stored, studyfile)
        claim = Claim(files)
    try:
        with reaching(files.location):
            if journal.spans(files) != log.spans:
                stored, log = load(files)
                edit = plan_edit(stored, studyfile)
            writer = Writer(files, claim, stored, log.singles)
        del log
        writer.edit(edit)
        try:
            yield writer
        except BaseException:
            with contextlib.suppress(OSError, ClaimLost):
                writer.close()
            raise
        with reaching(files.location):
            writer.close()
    finally:
        claim.release()


def foresee(location: str | os.PathLike[str], studyfile: StudyFile) -> Edit:
    """What `open_writer` would do to the store, if there is one. Nothing is written."""
    files = open_files(location)
    with reaching(files.location):
        return plan_edit(load(files)[0] if is_store(files) else Record(), studyfile)


def _found(files: Files, settings: dict[str, Any]) -> None:
    record = Record(id=uuid.uuid4().hex, number=1, settings=settings, version=codec.version_for_settings(settings))
    files.found({journal.key(1, 1): journal.encode(record.whole()), **Arrays(record).contents()})
