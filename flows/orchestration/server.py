"""Find the Prefect server to use: the user's, or a local one that is started on demand and shared."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from ..store import public
from ..system.errors import StudyError
from ..system.home import home
from . import locks

PORT = 4242
"""The local server's port, if it is free. Prefect's own default is left to the user's servers."""
_START_SECONDS = 240.0
_ANSWER_SECONDS = 15.0
_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # it is cut to a whole number; 0 spins
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "2",
}


class Server:
    """A server that somebody else runs."""

    patience = _ANSWER_SECONDS
    ours = False
    starting = False

    def __init__(self, api: str, ui: str) -> None:
        self.api, self.ui = api, public(ui)

    @contextlib.contextmanager
    def client(self, timeout: float) -> Iterator[SyncPrefectClient]:
        """A client that gives up at once, for threads that have their own way of trying again."""
        api = get_current_settings().api
        secrets: dict[str, Any] = {"api_key": api.key, "auth_string": api.auth_string}
        options = {key: secret.get_secret_value() for key, secret in secrets.items() if secret}
        with (
            temporary_settings({PREFECT_API_URL: self.api, PREFECT_CLIENT_MAX_RETRIES: 0}),
            SyncPrefectClient(self.api, httpx_settings={"timeout": timeout}, **options) as client,
        ):
            yield client

    def wait(self) -> None:
        """Return once the server answers, or raise `StudyError`."""
        deadline = time.monotonic() + self.patience
        with self.client(timeout=5) as client:
            while True:
                try:
                    client.request("POST", "/flows/count", json={})
                    return
                except httpx.HTTPError as error:
                    refused = isinstance(error, httpx.HTTPStatusError) and error.response.status_code < 500
                    if refused or time.monotonic() > deadline or self.died():
                        raise StudyError(self.complaint(error)) from None
                time.sleep(0.2)

    def complaint(self, error: httpx.HTTPError) -> str:
        what = f"status {error.response.status_code}" if isinstance(error, httpx.HTTPStatusError) else repr(error)
        return (
            f"The Prefect server at {public(self.api)} cannot be used ({what}). Nothing was run. Start it and check "
            "its credentials, or unset PREFECT_API_URL, in the profile too, to have a local one started."
        )

    def died(self) -> bool:
        return False

    def revive(self) -> None:
        """Start the server again if it has died and is ours to start."""

    def leave(self) -> None:
        pass


class LocalServer(Server):
    """The server of this user on this machine, with its own database. It listens on loopback only."""

    patience = _START_SECONDS
    ours = True

    def __init__(self) -> None:
        self._folder = _folder()
        self._child: subprocess.Popen[bytes] | None = None
        with locks.hold(self._folder, "gate"):
            self._use = locks.hold(self._folder, "users", shared=True)
            self.starting = self._start()
            url = f"http://127.0.0.1:{_address(self._folder)['port']}"
        super().__init__(f"{url}/api", url)

    def complaint(self, error: httpx.HTTPError) -> str:
        log = self._folder / "server.log"
        lines = "\n".join(log.read_text(errors="replace").splitlines()[-15:])
        return f"The local Prefect server did not start. Nothing was run. The end of {log}:\n{lines}"

    def died(self) -> bool:
        with locks.hold(self._folder, "gate"):
            return locks.is_free(self._folder, "server")

    def revive(self) -> None:
        with contextlib.suppress(OSError), locks.hold(self._folder, "gate"):
            if not self._use.closed:
                self._start()

    def leave(self) -> None:
        """The last user waits for the server to be gone."""
        with locks.hold(self._folder, "gate"):
            self._use.close()
            if not locks.is_free(self._folder, "users"):
                return
        deadline = time.monotonic() + 45
        while time.monotonic() < deadline:
            time.sleep(0.05)
            with locks.hold(self._folder, "gate"):
                if not locks.is_free(self._folder, "users"):
                    return
                if locks.is_free(self._folder, "server"):
                    break
        if self._child:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(1)

    def _start(self) -> bool:
        """Start the server unless it runs. It inherits its lock and its listening socket, so there is no race."""
        if (lock := locks.take(self._folder, "server", wait=False)) is None:
            return False
        if self._child:
            self._child.poll()
        with lock, _listen(_address(self._folder).get("port", PORT)) as listener:
            port = listener.getsockname()[1]
            with open(self._folder / "server.log", "wb") as log:
                self._child = subprocess.Popen(
                    [sys.executable, "-m", f"{__package__}.server_main", str(self._folder), str(listener.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=self._folder,
                    env=_environment(self._folder, port),
                    pass_fds=(lock.fileno(), listener.fileno()),
                    start_new_session=True,
                )
            address = {"host": socket.gethostname(), "port": port, "pid": self._child.pid}
            (self._folder / "server.json").write_text(json.dumps(address))
        return True


@contextlib.contextmanager
def prefect_server() -> Iterator[Server]:
    """The server that PREFECT_API_URL or the profile names, or else the local one. It may still be starting."""
    settings = get_current_settings()
    try:
        api = settings.api.url
        server = Server(api, settings.ui_url or api.removesuffix("/api")) if api else LocalServer()
    except OSError as error:
        advice = "Set PREFECT_HOME to a folder on a local disk, or PREFECT_API_URL to a server."
        raise StudyError(f"A local Prefect server cannot be started in {home()}: {error}. {advice}") from None
    try:
        yield server
    finally:
        with contextlib.suppress(OSError):
            server.leave()


def _folder() -> Path:
    """Where homes are shared between machines and another one's server is up, this machine gets a folder of its own."""
    folder, host = home(), socket.gethostname()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if _address(folder).get("host", host) != host and not locks.is_free(folder, "server"):
        folder /= host
        folder.mkdir(exist_ok=True)
    return folder


def _address(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "server.json").read_text()))
    except (OSError, ValueError):
        return {}


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _environment(folder: Path, port: int) -> dict[str, str]:
    own = {
        "PREFECT_HOME": str(folder),
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://127.0.0.1:{port}",
    }
    return {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")} | _SETTINGS | own
