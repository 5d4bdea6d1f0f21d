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
from . import codec, journal
from .arrays import Arrays
from .claim import Claim, ClaimLost
from .edits import check_edit, differences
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
        if damaged := self._arrays.verify(files):
            warnings.warn(f"Repaired {', '.join(damaged)} in {files.location} from the journal.", stacklevel=1)
        self._arrays.flush(files, claim.check)

    def commit(self, rows: Iterable[Row] = (), iterations: Iterable[Iteration] = (), **header: Any) -> None:
        """Store new or changed rows and iterations, all or none of them.

        After a `StudyError` the same commit may be tried again. Once it is in the journal it holds, so a fault in
        bringing the arrays up to date is left to the next commit, or to `close`.
        """
        entry = self.stored.entry
        commit = codec.stamp({"rows": list(map(entry, rows)), "iterations": list(map(entry, iterations)), **header})
        with self._lock, reaching(self._files.location):
            if self._closed:
                raise ClaimLost(f"The writer of {self._files.location} is closed.")
            for applied in self._append(commit):
                if "settings" in applied:
                    self._arrays = Arrays(self.stored)
                self._arrays.update(
                    (r["id"] for r in applied["rows"]), (i["number"] - 1 for i in applied["iterations"])
                )
            with contextlib.suppress(OSError):
                self._arrays.flush(self._files, self._claim.check)
                journal.join(self._files, self._singles)

    def adopt(self, settings: dict[str, Any]) -> None:
        """Go on with these settings, and record how they differ from the stored ones."""
        old = self.stored.settings
        if what := differences(old, settings):
            afresh = any(not line.startswith(("budget", "name", "mode", "stop", "seed")) for line in what)
            self.commit(settings=settings, changes=[self.change(what, afresh)])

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
    files, settings = open_files(location), studyfile.settings()
    with reaching(files.location):
        exists = is_store(files)
        check_spelling(files, Record(settings=settings))
        if not exists:
            _found(files, settings)
        stored, log = load(files)
        check_edit(stored, studyfile.problem)
        claim = Claim(files)
    try:
        with reaching(files.location):
            if journal.spans(files) != log.spans:
                stored, log = load(files)
                check_edit(stored, studyfile.problem)
            writer = Writer(files, claim, stored, log.singles)
        del log
        writer.adopt(settings)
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


def _found(files: Files, settings: dict[str, Any]) -> None:
    record = Record(id=uuid.uuid4().hex, number=1, settings=settings)
    files.found({journal.key(1, 1): journal.encode(record.whole()), **Arrays(record).contents()})
