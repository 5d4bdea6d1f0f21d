"""A batch system's commands, run one at a time in the background so that a slow controller holds up no result."""

import os
import re
import secrets
import shlex
import subprocess
import time
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

from ..system.terminal import say

COMMAND_SECONDS = 60.0
CACHE_SECONDS = 600.0
"""How long a new job may be missing from the list of jobs, which some sites answer from a cache."""
_ID_FORMS = (r"(?i)\bjob <?(\d+)(?: on cluster (\S+))?", r"(?m)^(\d+(?:\.[^\s;]+)?)(?:;(\S+))?\s*$")
_NO_SUCH_JOB = re.compile(r"(?i)invalid job id|unknown job|job <\d+> is not found|has finished")
_FILTERS = ("SQUEUE_", "SCANCEL_")
_SLURM_SETTINGS = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")


class BatchSystem(Protocol):
    """What the queue and the pool need of a batch system's `[cluster]` table."""

    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]

    @property
    def workers(self) -> int: ...
    @property
    def min_workers(self) -> int | None: ...
    @property
    def slots(self) -> int: ...
    @property
    def cores(self) -> int: ...
    @property
    def walltime(self) -> float | str: ...
    @property
    def folder(self) -> Path: ...

    def scheduler_options(self) -> list[dict[str, Any]]: ...
    def script(self, scheduler: str, group: str, name: str, keys: Path) -> str: ...
    def list_command(self, ids: list[str]) -> list[str]: ...
    def has_ended(self, columns: list[str]) -> bool: ...


@dataclass
class _Ticket:
    """A submitted job. `cluster` is named if Slurm sent it to another."""

    id: str
    cluster: str
    submitted: float
    seen: bool = False
    misses: int = 0

    @property
    def number(self) -> str:
        return self.id.partition(".")[0]


class JobQueue:
    """The jobs of one run. Each is known by its worker's name, and has its script and its log in `logs`."""

    def __init__(self, system: BatchSystem, scheduler: str, logs: Path, keys: Path) -> None:
        self.system, self.scheduler, self.logs, self.keys = system, scheduler, logs, keys
        self.group = f"surrogate-{secrets.token_hex(2)}"
        self._tickets: dict[str, _Ticket] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="batch-jobs")

    def submit(self, name: str) -> Future[str]:
        """The new job's id, or OSError with the system's reason."""
        return self._thread.submit(self._submit, name)

    def cancel(self, name: str) -> None:
        """End a job, whether it is queued, running or over."""
        self._thread.submit(self._cancel, [name])

    def ended(self) -> Future[set[str]]:
        """The names of the jobs that are known to be over, or OSError.

        A job's script or the system must say so, or the job must have left the list. Not being on it yet is no proof.
        """
        return self._thread.submit(self._ended)

    def log(self, name: str) -> str:
        """The last lines of a job's log, under its path."""
        path = self.logs / f"{name}.log"
        try:
            with path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - 4000))
                lines = file.read().decode(errors="replace").splitlines()[-20:]
        except OSError:
            return f"It left no log at {path}. Can the compute nodes write to that folder?"
        if any("Timed out trying to connect" in line or "start timed out" in line for line in lines):
            lines.append("(If a firewall is in the way, set cluster.port or cluster.interface.)")
        return "\n".join([f"The end of {path}:", *(f"  {line}" for line in lines or ["(empty)"])])

    def close(self) -> None:
        """Cancel every job."""
        self._thread.shutdown(cancel_futures=True)
        if not self._cancel(list(self._tickets)):
            try:
                left = [name for name, ended in self._listed().items() if not ended]
            except OSError:
                left = list(self._tickets)
            for where, ids in self._by_cluster(left).items():
                say(f"Some jobs may be left. End them with: {shlex.join([self.system.cancel_command, *where, *ids])}")

    def _submit(self, name: str) -> str:
        script = self.system.script(self.scheduler, self.group, name, self.keys)
        (self.logs / f"{name}.sh").write_text(script, encoding="utf-8")
        answer = self._call([self.system.submit_command], script).stdout
        if not (found := next(filter(None, (re.findall(form, answer) for form in _ID_FORMS)), None)):
            raise OSError(f"{self.system.submit_command} gave no job id: {answer}")
        id, cluster = found[-1]
        self._tickets[name] = _Ticket(id, cluster, time.monotonic())
        return str(id)

    def _cancel(self, names: list[str]) -> bool:
        worked = True
        for where, ids in self._by_cluster(names).items():
            try:
                self._call([self.system.cancel_command, *where, *ids])
            except OSError:
                worked = False
        for name in names if worked else ():
            self._tickets.pop(name, None)
        return worked

    def _ended(self) -> set[str]:
        listed, files = self._listed(), set(os.listdir(self.keys))
        for name, ticket in self._tickets.items():
            ticket.seen |= name in listed
            overdue = ticket.seen or time.monotonic() - ticket.submitted > CACHE_SECONDS
            ticket.misses = ticket.misses + 1 if overdue and name not in listed else 0
        return {
            name
            for name, ticket in self._tickets.items()
            if f"{name}.ended" in files or listed.get(name) or ticket.misses > 1
        }

    def _listed(self) -> dict[str, bool]:
        """Of each job that the system speaks of, whether it has ended."""
        listed: dict[str, bool] = {}
        for where, ids in self._by_cluster(self._tickets).items():
            program, *arguments = self.system.list_command(ids)
            answer = self._call([program, *where, *arguments], excused=_NO_SUCH_JOB)
            rows = [line.split() for line in answer.stdout.splitlines() if line.strip()]
            states = {row[0].partition(".")[0]: self.system.has_ended(row) for row in rows}
            states |= dict.fromkeys(re.findall(r"(\d+)\S* Job has finished", answer.stderr), True)
            asked = ((name, t.number) for name, t in self._tickets.items() if _where(t) == where)
            listed |= {name: states[number] for name, number in asked if number in states}
        return listed

    def _by_cluster(self, names: Iterable[str]) -> dict[tuple[str, ...], list[str]]:
        """The jobs' ids, under the option that names their cluster."""
        groups: dict[tuple[str, ...], list[str]] = {}
        for ticket in filter(None, map(self._tickets.get, names)):
            groups.setdefault(_where(ticket), []).append(ticket.id)
        return groups

    def _call(
        self, command: list[str], text: str = "", excused: re.Pattern[str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        """Raises OSError if the command fails, unless each line of its complaint is `excused`.

        Its own session keeps a Ctrl-C from losing the id of a job just submitted.
        """
        try:
            done = subprocess.run(
                command,
                input=text,
                cwd=self.logs,
                env=_environment(),
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=COMMAND_SECONDS,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise OSError(f"{command[0]} did not answer within {COMMAND_SECONDS:.0f} s") from None
        complaints = done.stderr.strip().splitlines()
        if done.returncode and not (excused and complaints and all(map(excused.search, complaints))):
            raise OSError((done.stderr + done.stdout).strip() or f"{command[0]} exited with status {done.returncode}")
        return done


def _where(ticket: _Ticket) -> tuple[str, ...]:
    return (f"--clusters={ticket.cluster}",) if ticket.cluster else ()


def _environment() -> dict[str, str]:
    """Without the user's filters for lists of jobs, and without the sizes of a job that the driver itself runs in."""
    unwanted = (*_FILTERS, "SLURM_") if "SLURM_JOB_ID" in os.environ else _FILTERS
    return {k: v for k, v in os.environ.items() if not k.startswith(unwanted) or k.startswith(_SLURM_SETTINGS)}
