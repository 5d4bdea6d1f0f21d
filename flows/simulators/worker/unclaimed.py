"""What only this worker knows about a study's evaluations, so that the next driver can adopt them."""

import atexit
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..receipts import Job, Outcome, plain


@dataclass
class _Holdings:
    running: list[Job] = field(default_factory=list)
    kept: dict[tuple[str, int], tuple[Job, Outcome] | None] = field(default_factory=dict)
    """By token and id: None for a receipt in the private folder, or an outcome whose receipt could not be written."""
    private: Path | None = None


_studies: dict[str, _Holdings] = {}
_lock = threading.Lock()


def _of(study_id: str) -> _Holdings:
    return _studies.setdefault(study_id, _Holdings())


def holding(study_id: str, token: str, own_tokens: Mapping[int, str] | None = None) -> dict[int, bool]:
    """The ids that this worker is running (True), or whose outcome the driver cannot find on its own disk (False)."""
    own = own_tokens or {}
    with _lock:
        held = _studies.get(study_id, _Holdings())
        kept = {id: False for its_token, id in held.kept if its_token == own.get(id, token)}
        return kept | {job.id: True for job in held.running if job.token == own.get(job.id, token)}


def running_jobs() -> list[Job]:
    """What this worker is running, for any study."""
    with _lock:
        return [job for held in _studies.values() for job in held.running]


@contextmanager
def running(job: Job) -> Iterator[None]:
    with _lock:
        jobs = _of(job.study_id).running
        jobs.append(job)
    try:
        yield
    finally:
        with _lock:
            jobs.remove(job)


def keep(job: Job, unsaved: Outcome | None) -> None:
    """Note that the job has a private receipt, or hold on to an outcome that has none."""
    with _lock:
        _of(job.study_id).kept[job.token, job.id] = None if unsaved is None else (job, unsaved)


def unsaved(job: Job) -> Outcome | None:
    """The job's outcome, if it finished here and its receipt could not be written."""
    with _lock:
        kept = _of(job.study_id).kept.get((job.token, job.id))
    return kept[1] if kept and plain(kept[0].x) == plain(job.x) else None


def private_runs(study_id: str, scratch: str | None) -> Path:
    """A folder of runs for a worker that does not see the driver's."""
    with _lock:
        held = _of(study_id)
        if held.private is None:
            held.private = Path(tempfile.mkdtemp(prefix="surrogate-runs-", dir=scratch)).absolute()
        return held.private


def release(study_id: str) -> None:
    """Drop all of it, with the private folder, unless an evaluation is running."""
    with _lock:
        if _of(study_id).running:
            return
        private = _studies.pop(study_id).private
    if private is not None:
        shutil.rmtree(private, ignore_errors=True)


@atexit.register
def _release_all() -> None:
    for study_id in list(_studies):
        release(study_id)
