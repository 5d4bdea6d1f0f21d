"""The Compose file's services as plain processes on a real PostgreSQL, with a deployed study run through them.

Host names and ports become free ones on loopback. It takes minutes, so it runs only when named:
    pytest tests/deploy/rehearse_compose.py
"""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path

import httpx
import psutil
import pytest
import yaml

from surrogate_flows.store import read_store

ROOT = Path(__file__).parents[2]
CHOICES = {"POSTGRES_PASSWORD": "hush:/@-database", "PREFECT_AUTH": "admin:hush-prefect", "STUDIES": "."}
STUDY = """
budget = 4
strategy = "sobol"
variables.x = {{ lower = 0, upper = 1 }}
outputs.y = {{ goal = "minimize" }}
simulator.python = "model.py:simulate"
cluster = {{ kind = "scheduler", address = "{address}" }}
"""


def on_loopback(ports):
    text = (ROOT / "deploy/compose.yaml").read_text()
    text = re.sub(r"\$\{(\w+):[-?]([^}]*)}", lambda match: CHOICES.get(match[1], match[2]), text)
    text = re.sub(r"\b(5432|4200|8786|8787)\b", lambda match: str(ports[int(match[1])]), text)
    text = re.sub(r"0\.0\.0\.0|(?<=//)[a-z-]+(?=:)|(?<=HOST: )postgres", "127.0.0.1", text)
    return yaml.safe_load(text)["services"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def end(process):
    with contextlib.suppress(psutil.Error):
        family = [process, *process.children(recursive=True)]
        process.terminate()
        for each in psutil.wait_procs(family, timeout=30)[1]:
            each.kill()


class Stack(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.ports = folder, {port: free_port() for port in (5432, 4200, 8786, 8787, 8080)}
        self.services = on_loopback(self.ports)
        programs = [sysconfig.get_path("scripts"), *map(str, Path("/usr/lib/postgresql").glob("*/bin")), os.defpath]
        image = re.findall(r"\b([A-Z_]+)=(\S+)", (ROOT / "deploy/Dockerfile").read_text().partition("\nENV ")[2])
        self.base = {key: value.replace("/tmp", str(folder)) for key, value in image}
        self.base |= {"PATH": os.pathsep.join(programs), "OMP_NUM_THREADS": "1"}

    def environment(self, name):
        return self.base | {key: value for key, value in self.services[name].get("environment", {}).items() if value}

    def start(self, name, command=None, extra=(), user=None, **settings):
        service = self.services[name]
        log = self.enter_context(open(self.folder / f"{name}.log", "a"))  # noqa: SIM115
        command, environment = [*(command or service["command"]), *extra], self.environment(name) | settings
        process = psutil.Popen(command, env=environment, cwd=self.folder, stdout=log, stderr=log, user=user)
        self.callback(end, process)
        check = service.get("healthcheck", {"test": ["CMD", "true"]})["test"][1:]
        while subprocess.run(check, env=self.base, capture_output=True).returncode:
            assert process.poll() is None, (self.folder / f"{name}.log").read_text()
            time.sleep(1)

    def start_postgres(self):
        """What the postgres image does with its variables."""
        settings, user = self.environment("postgres"), "postgres" if os.getuid() == 0 else None
        home = Path(self.enter_context(tempfile.TemporaryDirectory()))
        (home / "password").write_text(settings["POSTGRES_PASSWORD"])
        if user:
            shutil.chown(home, user)
        role, port = f"--username={settings['POSTGRES_USER']}", f"--port={self.ports[5432]}"
        create = ["initdb", role, "--auth=scram-sha-256", f"--pwfile={home}/password", home / "data"]
        subprocess.run(create, env=self.base, user=user, cwd=home, check=True, capture_output=True)
        self.start("postgres", ["postgres", "-D", home / "data", "-h", "127.0.0.1", "-k", home, port], user=user)
        self.login = {"env": self.base | {"PGPASSWORD": settings["POSTGRES_PASSWORD"]}}
        self.database = ["--host=127.0.0.1", port, role, settings["POSTGRES_DB"]]
        subprocess.run(["createdb", *self.database], check=True, **self.login)

    def in_worker(self, *command, **settings):
        environment = self.environment("prefect-worker") | settings
        done = subprocess.run(command, env=environment, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture
def stack(tmp_path):
    with Stack(tmp_path) as stack:
        stack.start_postgres()
        stack.start("prefect-server")
        stack.start("dask-scheduler")
        for _ in range(int(stack.services["dask-worker"]["deploy"]["replicas"])):
            stack.start("dask-worker", extra=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"])
        probe = {"PREFECT_WORKER_WEBSERVER_HOST": "127.0.0.1", "PREFECT_WORKER_WEBSERVER_PORT": str(stack.ports[8080])}
        stack.start("prefect-worker", extra=["--with-healthcheck"], **probe)
        yield stack


@pytest.mark.timeout(1200)
def test_a_study_is_deployed_both_ways_and_runs_through_every_service(stack, tmp_path):
    api = stack.environment("prefect-worker")["PREFECT_API_URL"]
    while "started" not in (tmp_path / "prefect-worker.log").read_text():
        time.sleep(1)
    for probe in (f"{api}/ready", f"http://127.0.0.1:{stack.ports[8080]}/health"):
        assert httpx.get(probe, timeout=60).status_code == 200
    assert httpx.post(f"{api}/flows/count", timeout=60).status_code == 401

    (tmp_path / "model.py").write_text("def simulate(x):\n    return {'y': x['x']}\n")
    (tmp_path / "wing.toml").write_text(STUDY.format(address=stack.services["dask-worker"]["command"][2]))
    name = stack.in_worker("surrogate", "deploy", "wing.toml", "--pool", "studies", "--max-evaluations", "2").strip()
    stack.in_worker("prefect", "deployment", "run", name, "--watch", "--watch-interval", "2")
    assert [row.status for row in read_store(tmp_path / "wing.zarr").rows] == ["done"] * 2

    file = shutil.copy(ROOT / "deploy/prefect.yaml", tmp_path)
    stack.in_worker("prefect", "--no-prompt", "deploy", "--prefect-file", file, "--all", STUDY=f"{tmp_path}/wing.toml")
    stack.in_worker("prefect", "deployment", "run", "surrogate-study/nightly", "--watch", "--watch-interval", "2")
    assert [row.status for row in read_store(tmp_path / "wing.zarr").rows] == ["done"] * 4

    dump = subprocess.run(["pg_dump", *stack.database], capture_output=True, text=True, check=True, **stack.login)
    assert json.dumps(str(tmp_path / "wing.toml")) in dump.stdout
    assert "hush" not in dump.stdout + "".join(path.read_text() for path in tmp_path.rglob("*.log"))
