"""Fixtures for tests that run studies: a real Prefect server that they share, and the real command."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import httpx
import psutil
import pytest

from surrogate_flows.store import read_store

SERVE = """
import sys
from surrogate_flows.orchestration.server import prefect_server
with prefect_server() as server:
    server.wait()
    print(server.api, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="session", autouse=True)
def _private_prefect(tmp_path_factory: pytest.TempPathFactory) -> None:
    """No test sees the developer's own Prefect profile, and none sends analytics."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ |= {"PREFECT_HOME": str(shared / "prefect"), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    os.environ["DO_NOT_TRACK"] = "1"


@pytest.fixture(scope="session")
def prefect_api(_private_prefect: None) -> Iterator[str]:
    """The API address of a real server, which stays up for the session. SURROGATE_TEST_API names one to reuse."""
    if api := os.environ.get("SURROGATE_TEST_API"):
        yield api
        return
    with subprocess.Popen([sys.executable, "-c", SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as user:
        assert user.stdout is not None
        api = user.stdout.readline().decode().strip()
        assert api, "the Prefect server did not start"
        yield api


class Command:
    """Runs `surrogate ...` in a folder. `env` may be changed before a call."""

    def __init__(self, folder: Path, api: Callable[[], str]) -> None:
        self.folder, self._api = folder, api
        self.env: dict[str, str | None] = {}
        self.started: list[subprocess.Popen[str]] = []

    def __call__(self, *arguments: object, expect: int | None = 0) -> subprocess.CompletedProcess[str]:
        """Run to the end, and check the exit status and that there is no traceback of the product's."""
        return self.finish(self.start(*arguments), expect)

    def start(self, *arguments: object) -> subprocess.Popen[str]:
        """Start in the background. `run` gets the shared server unless `env` has PREFECT_API_URL, or None for it."""
        needs_server = arguments[0] in ("run", "deploy") and "PREFECT_API_URL" not in self.env
        env = os.environ | ({"PREFECT_API_URL": self._api()} if needs_server else {}) | self.env
        stem = self.folder / f".command-{len(self.started)}"
        with open(f"{stem}.out", "w") as out, open(f"{stem}.err", "w") as err:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "surrogate_flows", *map(str, arguments)],
                cwd=self.folder,
                env={name: value for name, value in env.items() if value is not None},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                text=True,
                start_new_session=True,
            )
        self.started.append(process)
        return process

    def said(self, process: subprocess.Popen[str], stream: str = "err") -> str:
        """What a process has written so far."""
        return (self.folder / f".command-{self.started.index(process)}.{stream}").read_text()

    def finish(self, process: subprocess.Popen[str], expect: int | None = 0) -> subprocess.CompletedProcess[str]:
        status, err = process.wait(300), self.said(process)
        assert expect is None or status == expect, err
        assert "flows/cli/" not in err, err
        return subprocess.CompletedProcess(process.args, status, self.said(process, "out"), err)

    def status(self, store: object) -> dict[str, Any]:
        return dict(json.loads(self("status", store, "--json").stdout))


@pytest.fixture
def surrogate(tmp_path: Path, request: pytest.FixtureRequest) -> Iterator[Command]:
    command = Command(tmp_path, lambda: request.getfixturevalue("prefect_api"))
    yield command
    for process in command.started:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def until() -> Callable[..., Any]:
    """`until(condition)` returns the condition's first true value, and fails if there is none for a long time."""

    def wait(condition: Callable[[], Any], seconds: float = 120.0) -> Any:
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never held"
            time.sleep(0.1)
        return value

    return wait


@pytest.fixture(scope="session")
def splice() -> Callable[[socket.socket, socket.socket], None]:
    """`splice(near, far)` passes bytes both ways between two sockets, and returns when `far` has no more."""

    def copy(source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def both_ways(near: socket.socket, far: socket.socket) -> None:
        threading.Thread(target=copy, args=(near, far), daemon=True).start()
        copy(far, near)

    return both_ways


@pytest.fixture
def ask_prefect(prefect_api: str) -> Callable[..., Any]:
    """`ask_prefect("flow_runs", flow_runs={...})` lists what the shared server has that passes the filters."""
    return lambda kind, **filters: httpx.post(f"{prefect_api}/{kind}/filter", json=filters, timeout=60).json()


@pytest.fixture
def survivors(surrogate: Command, tmp_path: Path) -> Callable[[], list[str]]:
    """The command lines of live processes that descend, however remotely, from this test's commands."""
    surrogate.env["SURROGATE_TEST_MARK"] = str(tmp_path)

    def find() -> list[str]:
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("SURROGATE_TEST_MARK") == str(tmp_path):
                    found.append(" ".join(process.cmdline()))
        return found

    return find


STUDY = """
budget = {budget}
seed = 1

[variables]
z = {{ lower = -2, upper = 2 }}
a = {{ lower = 0, upper = 3 }}

[outputs]
f = {{ goal = "minimize" }}

[simulator]
python = "bowl.py:simulate"

[strategy]
{strategy}

[cluster]
{cluster}
"""

SIMULATOR = """
import os, signal, time
from pathlib import Path

HERE = Path({folder!r})

def simulate(x):
    id = int(Path.cwd().parent.name)
    with open(HERE / "launches", "a") as launches:
        print(id, os.getpid(), file=launches)
    while (HERE / "gate").exists() and id >= int((HERE / "gate").read_text()):
        time.sleep(0.05)
{body}
    return {{"f": (x["z"] - 1) ** 2 + (x["a"] - 1) ** 2}}
"""


class Bowl:
    """A small study, bowl.toml, whose simulator notes each launch and waits at a gate that the test controls."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.store = folder, folder / "bowl.zarr"

    def write(
        self, budget: int, strategy: str = 'name = "sobol"', cluster: str = "workers = 1", body: str = ""
    ) -> None:
        """`body` is Python that the simulator runs before it returns; it sees `x` and `id`."""
        (self.folder / "bowl.toml").write_text(STUDY.format(budget=budget, strategy=strategy, cluster=cluster))
        code = SIMULATOR.format(folder=str(self.folder), body=textwrap.indent(textwrap.dedent(body), "    "))
        (self.folder / "bowl.py").write_text(code)

    def hold_from(self, id: int) -> None:
        """Evaluations with this id or a higher one wait until the gate is moved."""
        (self.folder / "gate.new").write_text(str(id))
        (self.folder / "gate.new").replace(self.folder / "gate")

    def release(self) -> None:
        self.hold_from(10**9)

    def launches(self) -> list[int]:
        return [id for id, _ in self._launched()]

    def process(self, id: int) -> psutil.Process:
        return psutil.Process(dict(self._launched())[id])

    def statuses(self) -> list[str]:
        return [row.status for row in read_store(self.store).rows] if self.store.exists() else []

    def _launched(self) -> list[tuple[int, ...]]:
        path = self.folder / "launches"
        return sorted(tuple(map(int, line.split())) for line in path.read_text().splitlines()) if path.exists() else []


@pytest.fixture
def bowl(tmp_path: Path) -> Bowl:
    return Bowl(tmp_path)


@pytest.fixture
def stranger() -> Callable[..., subprocess.CompletedProcess[str]]:
    """`stranger(code)` runs Python as another account. `imports` load before, as this Python may be closed to it."""
    if os.geteuid():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("only root can act as a second account")

    def run(code: str, imports: str = "socket, http.client, encodings.idna") -> subprocess.CompletedProcess[str]:
        become = f"import os, {imports}\nos.setgroups([]); os.setgid(65534); os.setuid(65534)\n"
        command = [sys.executable, "-c", become + textwrap.dedent(code)]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, cwd="/", check=False)

    return run
