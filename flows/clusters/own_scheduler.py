"""A scheduler inside the driver, closed to other accounts.

Its port and its workers' admit only holders of a key made for this run, and its dashboard only this account.
"""

import resource
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, LocalCluster, Scheduler, Security

from ..system import accounts

LOOPBACK = "127.0.0.1"
OPEN_FILES = 10_000
"""Each worker takes a few connections, and each slot a few files, where the usual soft limit is 1,024."""


class _ClosedScheduler(Scheduler):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """No connection is accepted before this returns, since it runs in the event loop."""
        super().start_http_server(*arguments, **options)  # type: ignore[no-untyped-call]
        server: Any = self.http_server
        serve = server.handle_stream

        def serve_the_owner(stream: Any, address: Any) -> Any:
            return serve(stream, address) if accounts.admit(stream.socket) else stream.close()

        server.handle_stream = serve_the_owner


class _ClosedCluster(LocalCluster):
    async def _start(self) -> None:
        self.scheduler_spec["cls"] = _ClosedScheduler
        await super()._start()  # type: ignore[no-untyped-call]


@contextmanager
def own_scheduler(options: dict[str, Any]) -> Iterator[Client]:
    """The client of a new scheduler with these `options`. Its `security` holds the key.

    Raises:
        OSError: The scheduler cannot listen as the options say.
    """
    with ExitStack() as stack:
        _allow_open_files(stack)
        # Dask imports from its scratch folder, which by default lies in one that any account may have made.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="surrogate-dask-", ignore_cleanup_errors=True))
        security = Security.temporary()  # type: ignore[no-untyped-call]
        usual = {"dashboard": True, "dashboard_address": f"{LOOPBACK}:0", "local_directory": scratch}
        try:
            cluster = _ClosedCluster(  # type: ignore[no-untyped-call]
                n_workers=0,
                security=security,
                silence_logs=False,
                scheduler_kwargs=usual | options | {"protocol": "tls://", "security": security},
            )
        except RuntimeError as error:
            cause = error
            while cause.__cause__ is not None:
                cause = cause.__cause__  # type: ignore[assignment]
            raise OSError(getattr(cause, "errno", None), getattr(cause, "strerror", None) or str(cause)) from error
        stack.callback(cluster.close)
        client = Client(cluster, set_as_default=False)  # type: ignore[no-untyped-call]
        stack.callback(client.close)
        yield client


def _allow_open_files(stack: ExitStack) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < OPEN_FILES:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(OPEN_FILES, hard) if hard > 0 else OPEN_FILES, hard))
            stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
