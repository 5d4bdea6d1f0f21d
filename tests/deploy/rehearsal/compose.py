"""deploy/compose.yaml as it is, under another project name, on free ports and with the rehearsal's images."""

import contextlib
import os
import secrets
import shutil
import socket
import threading

import pytest
import yaml

from .engine import docker_api, is_rootless, named, own_prefix, podman, run, succeeds, wait_for
from .images import ROOT

FILE = ROOT / "deploy/compose.yaml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]


def implementation():
    """Docker's Compose needs no Docker engine, and comes first since it is what the docs use."""
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    with contextlib.suppress(AssertionError, OSError):
        run("docker", "compose", "version")
        return ["docker", "compose"]
    return [shutil.which("podman-compose") or pytest.fail("Install Docker Compose or podman-compose.")]


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


class Stack:
    def __init__(self, prefix, images, folder, api):
        self.prefix, self.studies, self.override = prefix, folder / "studies", folder / "override.yaml"
        self.studies.mkdir()
        self.ui, self.dashboard = free_ports(2)
        self.secret = secrets.token_hex(16)
        self.login = ("admin", f"{self.secret}-prefect")
        self.owner = "0:0" if is_rootless() else f"{os.getuid() or 4321}:{os.getgid() or 4321}"
        self.environment = {key: value for key, value in os.environ.items() if not key.startswith(("AWS_", "DASK_"))}
        self.environment |= {
            "DOCKER_HOST": f"unix://{api}",
            "POSTGRES_PASSWORD": f"{self.secret}:/@-database",
            "PREFECT_AUTH": ":".join(self.login),
            "STUDIES": str(self.studies),
            "STUDIES_OWNER": self.owner,
            "UI_PORT": str(self.ui),
            "DASHBOARD_PORT": str(self.dashboard),
        }
        # As at a site whose engine hands out a proxy, which cannot reach our services.
        product = {"image": images.product, "environment": {"http_proxy": "http://127.0.0.1:9"}}
        services = dict.fromkeys(SERVICES, product) | {"postgres": {"image": images.postgres}}
        self.override.write_text(yaml.safe_dump({"services": services}))

    def compose(self, *arguments):
        files = ["-f", FILE, "-f", self.override]
        return run(*implementation(), "-p", self.prefix, *files, *arguments, env=self.environment, timeout=600)

    def containers(self, service=""):
        return [name for name in named("container", self.prefix) if service in name]

    def execute(self, service, *command, **options):
        return podman("exec", "--interactive", self.containers(service)[0], *command, **{"input": ""} | options)

    def up(self):
        with self._health_checks():
            self.compose("up", "--detach", "--no-build")
        self.wait()

    def wait(self):
        for service, settings in SERVICES.items():
            if "healthcheck" in settings:
                (name,) = self.containers(service)
                wait_for(lambda name=name: succeeds("healthcheck", "run", name), f"healthy {service}")

    @contextlib.contextmanager
    def _health_checks(self):
        """Podman leaves their timing to systemd, which a machine may lack."""

        def check():
            healthy = set()
            while not done.wait(5):
                healthy.update(name for name in {*self.containers()} - healthy if succeeds("healthcheck", "run", name))

        done, thread = threading.Event(), threading.Thread(target=check)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


@contextlib.contextmanager
def composed(images, folder):
    with own_prefix(folder) as prefix, docker_api() as api:
        stack = Stack(prefix, images, folder, api)
        if os.getuid() == 0:
            os.chown(stack.studies, *map(int, stack.owner.split(":")))
        stack.up()
        yield stack
