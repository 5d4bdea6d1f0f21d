"""What the batch systems share: the keys of their table, and the job script that dask-jobqueue writes from them."""

import math
import os
import re
import shlex
import shutil
import signal
import socket
import sys
import threading
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, Self

import psutil

from surrogate_core.base.errors import InputError, one_of, whole
from surrogate_core.base.options import seconds

from ..system.node import JOB_END, Needs
from .cluster import Cluster, check_memory, require_extra
from .pool import Pool

CONNECT_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class Batch(Cluster):
    """One worker in each of `workers` jobs. With `min_workers`, their number follows the demand."""

    job_class: ClassVar[str]
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]

    workers: int = 1
    min_workers: int | None = None
    slots: int = 1
    walltime: float | str = 3600.0
    memory: str | None = None
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()
    setup: tuple[str, ...] = ()
    python: str | None = None
    interface: str | None = None
    port: int | tuple[int, int] | None = None
    folder: Path = field(default=Path(), init=False)

    @abstractmethod
    def job_options(self, log: str) -> dict[str, Any]:
        """This system's arguments for its dask-jobqueue class, with all output going to the file `log`."""

    @abstractmethod
    def list_command(self, ids: list[str]) -> list[str]:
        """A command that lists at least these jobs, one to a line and the id first."""

    @abstractmethod
    def has_ended(self, columns: list[str]) -> bool:
        """Whether a line of that list is of a job that will run no more."""

    @property
    def spans(self) -> bool:
        """Whether a job may span nodes. Launchers would put the ranks of several slots on the same ones."""
        return self.ranks > 1 and self.slots == 1

    @property
    def needs(self) -> Needs:
        return replace(super().needs, spans=self.spans)

    def with_workers(self, workers: int) -> Self:
        fewest = self.min_workers and min(self.min_workers, workers)
        return self._in(self.folder, workers=workers, min_workers=fewest)

    def _in(self, folder: Path, **changes: Any) -> Self:
        """`replace` alone would drop `folder`, which is no key of the table."""
        changed = replace(self, **changes)
        object.__setattr__(changed, "folder", folder)
        return changed

    def checked(self, folder: Path) -> Self:
        if self.min_workers is not None and whole(self.min_workers, "cluster.min_workers", least=0) > self.workers:
            raise InputError("cluster.min_workers", f"it is above workers = {self.workers}", "Raise workers.")
        check_memory(self.memory)
        for key, text in (("queue", self.queue), ("account", self.account)):
            if text is not None and not re.fullmatch(r"[\w.,:@+/*-]+", text):
                raise InputError(f"cluster.{key}", f"{text!r:.60} is no name", "Give it without spaces or quotes.")
        for text in self.directives:
            if not text.startswith("-") or not text.isprintable():
                raise InputError("cluster.directives", f"{text!r:.60} is no option", 'Write each like "--qos=long".')
        if self.port is not None and not (self._ports and 0 < self._ports[0] <= self._ports[-1] < 65536):
            raise InputError("cluster.port", f"{self.port} is no port", "Write it like 8786 or [20000, 20100].")
        checked = self._in(folder.absolute(), walltime=_walltime(self.walltime))
        require_extra("dask_jobqueue", "jobqueue", "cluster.kind")
        return checked

    @contextmanager
    def open(self, logs: Path) -> Iterator[Pool]:
        if shutil.which(self.submit_command) is None:
            remedy = f"Run the study on a machine that submits {self.kind} jobs, such as a login node."
            raise InputError("cluster.kind", f"the command {self.submit_command} is not on the PATH", remedy)
        if self.interface is not None:
            one_of(self.interface, "cluster.interface", psutil.net_if_addrs())
        from .batch_pool import batch_pool

        with batch_pool(self, logs.absolute()) as pool:
            yield pool

    def scheduler_options(self) -> list[dict[str, Any]]:
        """The site's options for the scheduler under this table's, once for each port that may be tried."""
        options = {key.replace("-", "_"): value for key, value in (self._site("scheduler-options") or {}).items()}
        if self.interface or not {"host", "interface"} & options.keys():
            interface = self.interface or self._site("interface")
            options |= {"host": None if interface else socket.gethostname(), "interface": interface}
        if (dashboard := str(options.pop("dashboard_address", None) or 0)).lstrip(":").isdigit():
            dashboard = f"127.0.0.1:{dashboard.lstrip(':')}"
        options = {"host": None, "dashboard_address": dashboard} | options
        if self.port is not None and options["host"]:
            options["host"] = re.sub(r"(?<!:):\d+$", "", options["host"])
        return [options | {"port": port} for port in self._ports or [options.get("port", 0)]]

    @property
    def _ports(self) -> range:
        if self.port is None:
            return range(0)
        first, last = self.port if isinstance(self.port, tuple) else (self.port, self.port)
        return range(first, last + 1)

    def _site(self, key: str) -> Any:
        """A setting from the site's or the user's jobqueue.yaml."""
        import dask.config

        return dask.config.get(f"jobqueue.{self.kind}.{key}", None)

    def script(self, scheduler: str, group: str, name: str, keys: Path) -> str:
        """The script of a job called `group`, whose worker `name` logs to NAME.log where the job is submitted.

        However the script ends, it kills the worker, since Dask can hang as it closes, and leaves NAME.ended in `keys`.
        """
        jobqueue = _import_jobqueue()

        def site(key: str) -> list[str]:
            return list(self._site(key) or ())

        options: dict[str, Any] = {"memory": self.memory or "1GB"} | self.job_options(f"{name}.log")
        options["job_extra_directives"] += [*site("job-extra-directives"), *self.directives]
        options["job_directives_skip"] = [*options.get("job_directives_skip", ()), *site("job-directives-skip")]
        at_exit = f"kill -9 $surrogate_worker 2>/dev/null || :; touch {shlex.quote(f'{keys}/{name}.ended')} 2>/dev/null"
        prologue = [
            trap := f"surrogate_worker=; trap {shlex.quote(at_exit)} EXIT",
            f"export {JOB_END}=$(($(date +%s) + {int(self.walltime)}))",
            f"cd {shlex.quote(os.fspath(self.folder))}",
            *site("job-script-prologue"),
            *self.setup,
            trap,
            "export DASK_DISTRIBUTED__WORKER__USE_FILE_LOCKING=False",
        ]
        job = getattr(getattr(jobqueue, self.kind), self.job_class)(
            scheduler,
            name=name,
            job_name=group,
            queue=self.queue,
            cores=self.cores * self.slots,
            processes=1,
            nanny=False,
            interface=self.interface and shlex.quote(self.interface),
            death_timeout=CONNECT_SECONDS,
            local_directory=self._site("local-directory") or shlex.quote(os.fspath(keys)),
            python=f"{shlex.quote(self.python or sys.executable)} -P",
            job_script_prologue=prologue,
            worker_extra_args=[*_worker_arguments(keys), *site("worker-extra-args")],
            **options,
        )
        return f"{job.job_script().rstrip()} &\nsurrogate_worker=$!\nwait $!\n"

    @property
    def job_cores(self) -> int:
        """The cores of one job."""
        return self.width * self.slots

    @property
    def job_gpus(self) -> int:
        """The GPUs of one job."""
        return self.gpus * self.slots

    def megabytes(self, parts: int) -> int:
        """One of so many equal parts of a job's memory."""
        from dask.utils import parse_bytes

        return math.ceil(parse_bytes(self.memory or "0") / parts / 2**20)

    @property
    def clock(self) -> str:
        """The wall time as HH:MM:SS."""
        minutes, rest = divmod(math.ceil(float(self.walltime)), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"


@cache
def _import_jobqueue() -> Any:
    """Importing dask-jobqueue would make Ctrl-C exit with status 0, and fails outside the main thread for trying to."""
    from unittest import mock

    install, importer = signal.signal, threading.get_ident()

    def for_others(number: int, handler: Any) -> Any:
        return None if threading.get_ident() == importer else install(number, handler)

    with mock.patch("signal.signal", for_others):
        return import_module("dask_jobqueue")


def _worker_arguments(keys: Path) -> list[str]:
    cert, key = (shlex.quote(os.fspath(keys / name)) for name in ("cert.pem", "key.pem"))
    tls = ["--protocol", "tls", "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    web = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--preload", f"{__package__}.job_preload"]
    return [*tls, "--memory-limit", "0", *web]


def _walltime(value: float | str) -> float:
    """Seconds, from a duration or from [D-]HH:MM:SS. HH:MM is refused, since Slurm reads it as MM:SS."""
    if isinstance(value, str) and (match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", value)):
        value = sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    return seconds(value, "cluster.walltime")
