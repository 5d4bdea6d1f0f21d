"""A batch system's commands, run one at a time in the background so that a slow controller holds up no result."""

import re
import secrets
import subprocess
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import ClassVar, Protocol

from ..system.terminal import say

COMMAND_SECONDS = 60.0
JOB_ID = re.compile(r"(?:^|\bjob <?)(\d+)", re.IGNORECASE | re.MULTILINE)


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
    def interface(self) -> str | None: ...
    @property
    def folder(self) -> Path: ...

    def script(self, scheduler: str, group: str, name: str, keys: Path) -> str: ...
    def list_command(self, name: str) -> list[str]: ...
    def has_ended(self, columns: list[str]) -> bool: ...


class JobQueue:
    """The jobs of one run. Each is known by its worker's name, and has its script and its log in `logs`."""

    def __init__(self, system: BatchSystem, scheduler: str, logs: Path, keys: Path) -> None:
        self.system, self.scheduler, self.logs, self.keys = system, scheduler, logs, keys
        self.group = f"surrogate-{secrets.token_hex(2)}"
        self._ids: dict[str, str] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="batch-jobs")

    def submit(self, name: str) -> Future[str]:
        """The new job's id, or OSError with the system's reason."""
        return self._thread.submit(self._submit, name)

    def cancel(self, name: str) -> None:
        """End a job, whether it is queued, running or over."""
        self._thread.submit(self._cancel, [name])

    def ended(self) -> Future[set[str]]:
        """The names of the jobs that are neither queued nor running, or OSError."""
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
        return "\n".join([f"The end of {path}:", *(f"  {line}" for line in lines or ["(empty)"])])

    def close(self) -> None:
        """Cancel every job."""
        self._thread.shutdown(cancel_futures=True)
        if self._ids and not self._cancel(list(self._ids)):
            try:
                left = self._ids.keys() - self._ended()
            except OSError:
                left = set(self._ids)
            if left:
                ids = " ".join(sorted(self._ids[name] for name in left))
                say(f"Some jobs may be left. End them with: {self.system.cancel_command} {ids}")

    def _submit(self, name: str) -> str:
        script = self.system.script(self.scheduler, self.group, name, self.keys)
        (self.logs / f"{name}.sh").write_text(script, encoding="utf-8")
        answer = self._call([self.system.submit_command], script)
        if not (match := JOB_ID.search(answer)):
            raise OSError(f"{self.system.submit_command} gave no job id: {answer}")
        self._ids[name] = match[1]
        return match[1]

    def _cancel(self, names: list[str]) -> bool:
        try:
            if ids := [self._ids[name] for name in names if name in self._ids]:
                self._call([self.system.cancel_command, *ids])
        except OSError:
            return False
        for name in names:
            self._ids.pop(name, None)
        return True

    def _ended(self) -> set[str]:
        lines = self._call(self.system.list_command(self.group)).splitlines()
        rows = [line.split() for line in lines if line.strip()]
        live = {row[0].partition(".")[0] for row in rows if not self.system.has_ended(row)}
        return {name for name, job in self._ids.items() if job not in live}

    def _call(self, command: list[str], text: str = "") -> str:
        """A command's output. Its own session keeps a Ctrl-C from losing the id of a job just submitted."""
        try:
            done = subprocess.run(
                command,
                input=text,
                cwd=self.logs,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=COMMAND_SECONDS,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise OSError(f"{command[0]} did not answer within {COMMAND_SECONDS:.0f} s") from None
        if done.returncode:
            raise OSError((done.stderr + done.stdout).strip() or f"{command[0]} exited with status {done.returncode}")
        return done.stdout
