"""Jobs, their outcomes, and the folder of runs in which an outcome is safe from the moment it exists.

runs/study               the study's id: a worker that can read it shares a disk with the driver
runs/000012/receipt.json
runs/000012/attempt-1/   the simulator's working folder, with attempt-1.log beside it
"""

import contextlib
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from surrogate_core.base.curve import Curve

from ..system.node import ONE_PROCESS, Needs

MARKER = "study"
RECEIPT = "receipt.json"
REMOTE_LOG = "remote.log"
LOCK, LEASE = ".lock", ".lease"
KEEP = ("all", "logs", "failed")
_SAVED = ("status", "outputs", "message", "started", "seconds", "worker")
_SAVED_IF_SET = ("attempt", "extras", "gradients")


@dataclass(frozen=True)
class Job:
    """One design to evaluate. `token` tells it from an earlier design that had the same id."""

    handle: str
    study_id: str
    token: str
    id: int
    x: dict[str, Any]
    runs: str
    cores: int = 1
    needs: Needs = ONE_PROCESS
    neighbours: int = 0
    """How many other slots share the worker's CPUs."""


@dataclass(frozen=True)
class Outcome:
    """What came of a job. "failed" is the design's fault; "lost" is not, and the job should be sent again."""

    id: int
    status: Literal["done", "failed", "lost"]
    outputs: dict[str, float | Curve] = field(default_factory=dict)
    """Of a failed run, those that it did produce."""
    message: str = ""
    """One line of reason, then the simulator's last lines."""
    started: float = 0.0
    """Seconds since 1970."""
    seconds: float = 0.0
    worker: str = ""
    log: bytes = field(default=b"", repr=False)
    """The end of a failed run's log, from a worker that shares no disk with the driver."""
    attempt: int = 0
    """The number of the attempt that gave it, if that attempt's folder lies beside the receipt."""
    extras: dict[str, float] = field(default_factory=dict, repr=False)
    """The numbers that a Python function returned besides the outputs, for a study that gains outputs later."""
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """How the outputs were found or missed, from a simulator that `explains`."""
    gradients: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    """By output and variable, the finite derivatives that it gave, whether or not the study asked for them."""


def attempt_folder(folder: Path, number: int) -> Path:
    """The working folder of one attempt, within its evaluation's `folder`."""
    return folder / f"attempt-{number}"


def run_folder(runs: Path, id: int) -> Path:
    """The folder of one evaluation's receipt, attempts and logs."""
    return runs / f"{id:06d}"


def last_attempt(folder: Path) -> int:
    """The highest number among the attempts in an evaluation's folder, or 0."""
    numbers = (name.removeprefix("attempt-").partition(".")[0] for name in os.listdir(folder))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


def mark_runs(runs: Path, study_id: str) -> None:
    """Make the folder of runs, with the marker by which workers know that they see it too."""
    runs.mkdir(parents=True, exist_ok=True)
    if not is_marked(runs, study_id):
        _write(runs / MARKER, study_id.encode())


def is_marked(runs: Path, study_id: str) -> bool:
    try:
        return (runs / MARKER).read_bytes() == study_id.encode()
    except OSError:
        return False


def save(runs: Path, job: Job, outcome: Outcome) -> bool:
    """Keep an outcome's receipt and log, unless it is lost or already there. Return whether there is a receipt."""
    if outcome.status == "lost":
        return False
    if saved(runs, job.token, job.id, job.x) is not None:
        return True
    folder = run_folder(runs, job.id)
    body = {"token": job.token, "id": job.id, "x": plain(job.x), **{key: getattr(outcome, key) for key in _SAVED}}
    body["outputs"] = {name: v.encode() if isinstance(v, Curve) else v for name, v in outcome.outputs.items()}
    body |= {key: value for key in _SAVED_IF_SET if (value := getattr(outcome, key))}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder / RECEIPT, json.dumps({**body, "check": _checksum(body)}).encode())
    except OSError:
        return False
    if outcome.log:
        with contextlib.suppress(OSError):
            (folder / REMOTE_LOG).write_bytes(outcome.log)
    return True


def saved(runs: Path, token: str, id: int, x: Mapping[str, Any]) -> Outcome | None:
    """The outcome in the receipt of exactly this job; None if there is none, or if it is damaged."""
    receipt = read(runs, id)
    return receipt[2] if receipt and receipt[:2] == (token, plain(x)) else None


def read(runs: Path, id: int) -> tuple[str, dict[str, Any], Outcome] | None:
    """The token, the design and the outcome in an evaluation's receipt; None if there is none, or if it is damaged."""
    try:
        body = json.loads((run_folder(runs, id) / RECEIPT).read_bytes())
        if body.pop("check") != _checksum(body) or body["id"] != id:
            return None
        body["outputs"] = {name: Curve.decode(v) if isinstance(v, dict) else v for name, v in body["outputs"].items()}
        keys = [*_SAVED, *(key for key in _SAVED_IF_SET if key in body)]
        return body["token"], body["x"], Outcome(id, **{key: body[key] for key in keys})
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def forget(runs: Path, id: int, keep: str, failed: bool = False) -> None:
    """Drop the files of a finished evaluation that `keep` does not ask for. Its receipt always stays.

    `failed` says that its row has failed, whatever the receipt says of the run.
    """
    if keep == "all" or (keep == "failed" and failed):
        return
    folder = run_folder(runs, id)
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if keep == "failed" and json.loads((folder / RECEIPT).read_bytes())["status"] != "done":
            return
        for path in list(folder.iterdir()):
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name != RECEIPT and (keep == "failed" or path.name == LOCK or not path.stat().st_size):
                path.unlink()


def plain(x: Mapping[str, Any]) -> dict[str, Any]:
    """A design with Python's own numbers and strings in place of NumPy's."""
    return {name: value.item() if hasattr(value, "item") else value for name, value in x.items()}


def _checksum(body: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(body, sort_keys=True).encode())


def _write(path: Path, data: bytes) -> None:
    """All of `data` or nothing, and on the disk before this returns."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    with contextlib.suppress(OSError):  # Some file systems cannot sync a folder.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
