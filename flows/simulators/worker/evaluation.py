"""One evaluation on a worker: at most one launch per attempt, and a receipt as soon as there is an outcome."""

import errno
import math
import os
import socket
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from surrogate_core.base.errors import InputError

from .. import logs, receipts
from ..receipts import Job, Outcome
from ..simulator import Allotment, Attempt, Failed, Lost, Reading, Simulator
from . import unclaimed
from .allotment import allot
from .launcher import Stop
from .registry import Station, occupy
from .session import Session
from .turns import turn

LOG_BYTES = 1 << 20
REASON_LENGTH = 300
_DISK_FULL = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))


def evaluate(job: Job) -> Outcome:
    """The Dask task. It returns the saved outcome if there is one, and raises nothing."""
    started, runs, worker = time.time(), Path(job.runs), _dask_worker()
    if outcome := receipts.saved(runs, job.token, job.id, job.x):
        return outcome
    try:
        with unclaimed.running(job), occupy(job.handle) as (station, stop):
            if receipts.is_marked(runs, job.study_id):
                return _once(job, runs, station, stop)
            runs = unclaimed.private_runs(job.study_id, worker.local_directory if worker else None)
            outcome = replace(_once(job, runs, station, stop), attempt=0)
            if outcome.status == "failed":
                return replace(outcome, log=_last_log(receipts.run_folder(runs, job.id)))
            receipts.forget(runs, job.id, station.simulator.keep)
            return outcome
    except (Lost, OSError, InputError) as error:
        return Outcome(job.id, "lost", {}, str(error), started, time.time() - started, _worker_name())


def _once(job: Job, runs: Path, station: Station, stop: Stop) -> Outcome:
    folder = receipts.run_folder(runs, job.id)
    folder.mkdir(parents=True, exist_ok=True)
    simulator = station.simulator
    patience = (simulator.retries + 1) * ((simulator.timeout or math.inf) + 60.0)
    with turn(folder, stop, patience):
        if outcome := receipts.saved(runs, job.token, job.id, job.x) or unclaimed.unsaved(job):
            return outcome
        with allot(job, stop) as allotment:
            started, clock = time.time(), time.monotonic()
            for _ in range(simulator.retries + 1):
                stop.check()
                attempt = _fresh_attempt(job, folder, allotment, simulator)
                reading, message = _try(attempt, station, stop)
                if not message:
                    break
        seconds = time.monotonic() - clock
        outcome = Outcome(
            job.id, "failed" if message else "done", reading.values, message, started, seconds, _worker_name()
        )
        outcome = replace(outcome, attempt=attempt.number, extras=reading.extras, notes=tuple(reading.notes))
        outcome = replace(outcome, gradients=reading.gradients)
        if earlier := receipts.saved(runs, job.token, job.id, job.x):  # from a worker that took this one for dead
            return earlier
        if not receipts.save(runs, job, outcome):
            unclaimed.keep(job, outcome)
        elif runs != Path(job.runs):
            unclaimed.keep(job, None)
        return outcome


def _fresh_attempt(job: Job, folder: Path, allotment: Allotment, simulator: Simulator) -> Attempt:
    number, x = receipts.last_attempt(folder), receipts.plain(job.x)
    while True:
        number += 1
        with suppress(FileExistsError):
            (path := receipts.attempt_folder(folder.absolute(), number)).mkdir()
            return Attempt(
                job.id, number, x, job.cores, path, job.needs, allotment, simulator.inputs, simulator.explains
            )


def _try(attempt: Attempt, station: Station, stop: Stop) -> tuple[Reading, str]:
    """What could be read, and the message of a failure."""
    with station.launcher(attempt.cores).keeper(stop) as ask:
        session = Session(station.simulator, attempt, ask)
        try:
            session.prepare()
            reading = station.simulator.kind.run(attempt, session)
        except Failed as error:
            reading = Reading(fault=str(error))
    with suppress(OSError):
        if not attempt.files.errors.stat().st_size:
            attempt.files.errors.unlink()
    if not reading.reason:
        return reading, ""
    message = "\n".join([logs.one_line(reading.reason, REASON_LENGTH), *session.last_lines()])
    if any(words in message for words in _DISK_FULL) or _disk_is_full(attempt.folder.parent):
        raise Lost(f"the disk is full at {attempt.folder}\n{message}")
    if (worker := _dask_worker()) and worker.status.name in ("closing", "closed", "failed"):
        raise Lost("the worker is closing")
    return reading, message


def _disk_is_full(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(1 << 16))
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def _last_log(folder: Path) -> bytes:
    stem = receipts.attempt_folder(folder, receipts.last_attempt(folder))
    errors = logs.tail(stem.with_suffix(".err"), LOG_BYTES // 2)
    return logs.tail(stem.with_suffix(".log"), LOG_BYTES - len(errors)) + errors


def _dask_worker() -> Any:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.get_worker()
    return None


def _worker_name() -> str:
    worker = _dask_worker()
    return str(worker.name) if worker else socket.gethostname()
