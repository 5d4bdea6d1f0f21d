"""`kind = "scheduler"`: a Dask scheduler that is already running."""

import asyncio
import json
import re
import ssl
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from surrogate_core.base.errors import InputError, table
from surrogate_core.base.options import seconds

from ..system.errors import StudyError
from .cluster import Cluster
from .pool import KEPT, Pool
from .quiet import quiet_dask
from .remote import RemotePool

if TYPE_CHECKING:
    from distributed import Client

ADDRESS = re.compile(r"((tcp|tls|ws|wss|ucx|ucxx)://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+):(?P<port>\d{1,5})")
TLS_FILES = ("ca", "cert", "key")


@dataclass(frozen=True, kw_only=True)
class Scheduler(Cluster):
    """The scheduler at `address`, or the one that wrote `scheduler_file`. `workers` and `slots` are upper limits."""

    kind = "scheduler"
    address: str | None = None
    scheduler_file: str | None = None
    tls: dict[str, str] | None = None
    timeout: float | str = 60.0
    workers: int | None = None
    slots: int | None = None

    def checked(self, folder: Path) -> Self:
        if (self.address is None) == (self.scheduler_file is None):
            remedy = 'Give either address = "tcp://host:8786" or scheduler_file = "scheduler.json".'
            raise InputError("cluster", "a scheduler needs exactly one of address and scheduler_file", remedy)
        if self.address is not None:
            self._check_address(self.address)
        return replace(
            self,
            timeout=seconds(self.timeout, "cluster.timeout"),
            scheduler_file=self.scheduler_file and str(folder / Path(self.scheduler_file).expanduser()),
            tls=None if self.tls is None else _tls_files(self.tls, folder),
        )

    def _check_address(self, address: str) -> None:
        match = ADDRESS.fullmatch(address)
        if not match or not 0 < int(match["port"]) < 65536:
            raise InputError("cluster.address", "this is no scheduler's address", 'Write it like "tcp://host:8786".')
        if self.tls is not None and match[2] not in (None, "tls", "wss"):
            raise InputError("cluster.address", f"{match[1]} would not use cluster.tls", "Start it with tls://.")

    @contextmanager
    def open(self, logs: Path) -> Iterator[Pool]:
        with quiet_dask():
            pool = SchedulerPool(self)
            try:
                yield pool
            finally:
                close_client(pool.client)

    def join(self) -> "Client":
        """A new client, trying until the time-out."""
        from distributed import Client, Security

        files = self.tls or {}
        keys = {"tls_ca_file": "ca", "tls_client_cert": "cert", "tls_client_key": "key"}
        options = {key: files[name] for key, name in keys.items()} | {"require_encryption": True} if files else {}
        security: Any = Security(**options)  # type: ignore[no-untyped-call]
        deadline = time.monotonic() + float(self.timeout)
        while True:
            try:
                address = self._current_address()
                with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
                    limit = min(10.0, float(self.timeout))
                    thread.submit(asyncio.run, _greet(address, security, limit)).result()
                return Client(address, security=security, timeout=self.timeout, set_as_default=False)  # type: ignore[no-untyped-call]
            except (OSError, ValueError, RuntimeError, TypeError, ImportError) as error:
                if time.monotonic() > deadline or not isinstance(error, OSError):
                    raise StudyError(self._unreachable(error)) from error
            time.sleep(0.5)

    def _current_address(self) -> str:
        address = self.address
        if address is None:
            try:
                address = str(json.loads(Path(str(self.scheduler_file)).read_bytes())["address"])
            except (ValueError, KeyError, TypeError) as error:
                raise OSError("the file holds no address") from error
        return address if "://" in address else f"{'tls' if self.tls else 'tcp'}://{address}"

    def _unreachable(self, error: BaseException) -> str:
        where = f"at {self.address}" if self.address else f"named in {self.scheduler_file}"
        cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
        return (
            f"Cannot reach the Dask scheduler {where}: {str(cause) or 'no answer in time'}\n"
            f"Check that it is running, and that cluster.tls matches its TLS settings. {KEPT}"
        )


class SchedulerPool(RemotePool):
    """Joins the scheduler again when it was lost."""

    def __init__(self, cluster: Scheduler) -> None:
        super().__init__(
            cluster.join(),
            cores=cluster.width,
            gpus=cluster.gpus,
            planned=(cluster.workers or 0) * (cluster.slots or 0),
            outlives=True,
            most_slots=cluster.slots,
            most_workers=cluster.workers,
            patience=float(cluster.timeout),
        )
        self.cluster, self.answer_seconds = cluster, float(cluster.timeout)

    def reconnect(self) -> None:
        close_client(self.client)
        self.forget()
        self.client = self.cluster.join()


def close_client(client: Any) -> None:
    """Close a client in bounded time, whether or not its scheduler answers."""
    with suppress(OSError, RuntimeError):
        client.close(timeout=5)


async def _greet(address: str, security: Any, limit: float) -> None:
    """Raise OSError unless a scheduler answers. Dask's client would wait for ever on one that accepts and is silent."""
    from distributed.core import rpc

    arguments = security.get_connection_args("client")
    async with rpc(address, timeout=limit / 2, connection_args=arguments) as peer:  # type: ignore[no-untyped-call]
        identity = await asyncio.wait_for(peer.identity(), limit)
    if "workers" not in identity:
        raise ValueError(f"a Dask {identity.get('type')} answers there")


def _tls_files(entry: dict[str, str], folder: Path) -> dict[str, str]:
    """The paths of the three files, once they load. An error never shows what a key holds."""
    table(entry, "cluster.tls", TLS_FILES)
    paths = {}
    for name in TLS_FILES:
        place, text = f"cluster.tls.{name}", entry.get(name)
        if text is None:
            raise InputError(place, "it is missing", "Give the paths of ca, cert and key.")
        if "\n" in text or "-----" in text or len(text) > 1000:
            raise InputError(place, "this is no path", "Keep the PEM text in a file, and give that file's path.")
        paths[name] = str(folder / Path(text).expanduser())
        if not Path(paths[name]).is_file():
            raise InputError(place, f"there is no file {paths[name]}", "Paths are relative to the study file.")
    try:
        ssl.create_default_context(cafile=paths["ca"]).load_cert_chain(paths["cert"], paths["key"], password="")
    except OSError as error:
        remedy = "Give PEM files, and the certificate's own key without a pass phrase."
        raise InputError("cluster.tls", f"the files do not load ({error})", remedy) from error
    return paths
