"""Find the Prefect server to use: the user's, or a local one that is started on demand and shared."""

import contextlib
import hashlib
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
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    PREFECT_CLIENT_MAX_RETRIES,
    get_current_settings,
    temporary_settings,
)
from pydantic import SecretStr

from ..store import public
from ..system import proxies
from ..system.errors import StudyError
from ..system.home import home
from ..system.terminal import say
from . import database, locks, port
from .throttle import CLOUD, Pace, Throttle, Throttled

PORT = 4242
"""The local server's port, if it is free. Prefect's own default is left to the user's servers."""
_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"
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
        settings = get_current_settings()
        self.password = _revealed(settings.api.auth_string)
        self.pace = CLOUD if api.startswith(settings.cloud.api_url) else Pace()
        self.throttle = Throttle()

    @contextlib.contextmanager
    def selected(self) -> Iterator[None]:
        """Have the clients that Prefect makes in this context use this server."""
        password: dict[Any, str] = {PREFECT_API_AUTH_STRING: self.password} if self.password else {}
        with temporary_settings({PREFECT_API_URL: self.api, **password}):
            yield

    @contextlib.contextmanager
    def client(self, timeout: float) -> Iterator[SyncPrefectClient]:
        """A client that gives up at once, for threads that have their own way of trying again."""
        key = _revealed(get_current_settings().api.key)
        options = {"timeout": timeout, "trust_env": not proxies.is_loopback(self.api), **self.throttle.prompt()}
        with (
            temporary_settings({PREFECT_API_URL: self.api, PREFECT_CLIENT_MAX_RETRIES: 0}),
            SyncPrefectClient(self.api, auth_string=self.password, api_key=key, httpx_settings=options) as client,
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
                except Throttled:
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
    """The server of this user on this machine, with its own database. It admits no other account."""

    patience = _START_SECONDS
    ours = True

    def __init__(self) -> None:
        self._folder = _folder()
        self._child: subprocess.Popen[bytes] | None = None
        with locks.hold(self._folder, "gate"):
            shared = not locks.is_free(self._folder, "users")
            password = _password(self._folder, shared or not locks.is_free(self._folder, "server"))
            self._use = locks.hold(self._folder, "users", shared=True)
            self.starting = self._start(password, reserved=shared)
            self._port = _address(self._folder)["port"]
            self._reservation = port.reserve(self._port)
        url = f"http://{port.HOST}:{self._port}"
        super().__init__(f"{url}/api", url)
        self.password = password

    def complaint(self, error: httpx.HTTPError) -> str:
        log = self._folder / "server.log"
        lines = "\n".join(log.read_text(errors="replace").splitlines()[-15:])
        return f"The local Prefect server did not start. Nothing was run. The end of {log}:\n{lines}"

    def died(self) -> bool:
        with locks.hold(self._folder, "gate"):
            return locks.is_free(self._folder, "server")

    def revive(self) -> None:
        with contextlib.suppress(OSError), locks.hold(self._folder, "gate"):
            if not self._use.closed and self._start(self.password, reserved=True):
                self._reservation = self._reservation or port.reserve(self._port)

    def leave(self) -> None:
        """The last user waits for the server to be gone."""
        with locks.hold(self._folder, "gate"):
            self._use.close()
            if self._reservation:
                self._reservation.close()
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

    def _start(self, password: str | None, reserved: bool) -> bool:
        """Start the server unless it runs. It inherits its lock and its listening socket, so there is no race."""
        if (lock := locks.take(self._folder, "server", wait=False)) is None:
            return False
        if self._child:
            self._child.poll()
        with lock, port.listen(_address(self._folder).get("port", PORT), reserved) as listener:
            number = listener.getsockname()[1]
            with open(self._folder / "server.log", "wb") as log:
                self._child = subprocess.Popen(
                    [sys.executable, "-m", f"{__package__}.server_main", str(self._folder), str(listener.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=self._folder,
                    env=_environment(self._folder, number, password),
                    pass_fds=(lock.fileno(), listener.fileno()),
                    start_new_session=True,
                    umask=0o077,
                )
            address = {"host": socket.gethostname(), "port": number, "pid": self._child.pid, "auth": _digest(password)}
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
    folder, host = database.private_folder(), socket.gethostname()
    if _address(folder).get("host", host) != host and not locks.is_free(folder, "server"):
        folder /= host
        folder.mkdir(exist_ok=True)
    return folder


def _address(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "server.json").read_text()))
    except (OSError, ValueError):
        return {}


def _password(folder: Path, in_use: bool) -> str | None:
    """The server's password, if the user has set one. A server that is in use keeps the one that it has."""
    settings, address = get_current_settings(), _address(folder)
    wanted, known = _revealed(settings.server.api.auth_string), _revealed(settings.api.auth_string)
    if wanted and not wanted.isascii():
        raise StudyError(f"{_PASSWORD} has a character outside ASCII, which Prefect cannot check. Choose another.")
    if not in_use or not address:
        return wanted
    server = f"The local Prefect server (port {address.get('port')}, process {address.get('pid')})"
    for password in [wanted] if wanted else [None, known]:
        if _digest(password) == address.get("auth"):
            if "auth" not in address:
                say(f"Warning: {server} is of an older surrogate-flows, and is open to other accounts until it ends.")
            return password
    has = "without" if not address.get("auth") else "with another" if wanted else "with a"
    raise StudyError(
        f"{server} is in use, and was started {has} {_PASSWORD}. Nothing was run. Set that variable as it was then, "
        "end the commands that use the server, or set another PREFECT_HOME to get a server of your own."
    )


def _revealed(secret: SecretStr | None) -> str | None:
    return (secret.get_secret_value() or None) if secret else None


def _digest(password: str | None) -> str | None:
    return password and hashlib.pbkdf2_hmac("sha256", password.encode(), b"surrogate-flows", 50_000).hex()


def _environment(folder: Path, number: int, password: str | None) -> dict[str, str]:
    url = f"http://{port.HOST}:{number}"
    own = {
        "PREFECT_HOME": str(folder),
        "PREFECT_API_URL": f"{url}/api",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,
        **({_PASSWORD: password, "PREFECT_API_AUTH_STRING": password} if password else {}),
        **proxies.exemption(url),
        **database.settings(folder),
    }
    return {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")} | _SETTINGS | own
