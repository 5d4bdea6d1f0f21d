"""Podman for one rehearsal. All that it makes has a name of its own, by which it is found and removed."""

import contextlib
import json
import secrets
import subprocess
import tempfile
import time
from pathlib import Path

import httpx


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{' '.join(done.args)}\n{done.stdout[-5000:]}{done.stderr[-5000:]}"
    return done.stdout


def podman(*arguments, **options):
    return run("podman", *arguments, **options)


def succeeds(*arguments):
    return subprocess.run(["podman", *arguments], capture_output=True).returncode == 0


def wait_for(condition, what, seconds=300, pause=2):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"no {what} after {seconds} s"
        time.sleep(pause)
    return found


def inspect(name):
    return json.loads(podman("inspect", name))[0]


def logs(container):
    return subprocess.run(
        ["podman", "logs", container], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ).stdout


def is_rootless():
    return podman("info", "--format", "{{.Host.Security.Rootless}}").strip() == "true"


def named(kind, prefix):
    """The pods, containers, networks or volumes whose names start with `prefix`."""
    options = ["--all", "--format", "{{.Names}}"] if kind == "container" else ["--format", "{{.Name}}"]
    return sorted(name for name in podman(kind, "ls", *options).split() if name.startswith(prefix))


@contextlib.contextmanager
def own_prefix(folder):
    """A prefix for names. At the end, the containers' logs go to `folder` and all that bears it is removed."""
    prefix = f"rehearsal{secrets.token_hex(4)}"
    try:
        yield prefix
    finally:
        for container in named("container", prefix):
            (folder / f"{container}.log").write_text(logs(container))
        now = ["--force", "--time=0"]
        removals = {"pod": now, "container": [*now, "--volumes", "--depend"], "network": [], "volume": []}
        for kind, options in removals.items():
            for name in named(kind, prefix):
                succeeds(kind, "rm", *options, name)
        assert not [name for kind in removals for name in named(kind, prefix)]


@contextlib.contextmanager
def docker_api():
    """The path of a private socket, on which Podman answers as Docker would."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "api")
        command = ["podman", "system", "service", "--time=0", f"unix://{path}"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as service:
            try:
                wait_for(path.exists, "socket from `podman system service`", 60)
                yield path
            finally:
                service.terminate()


def pull(image):
    """Whether the image is here now. Docker's API resolves a short name as Docker does, which `podman pull` may not."""
    if not succeeds("image", "exists", image):
        with (
            docker_api() as path,
            httpx.Client(transport=httpx.HTTPTransport(uds=str(path)), timeout=120) as client,
            contextlib.suppress(httpx.TimeoutException),
        ):
            client.post("http://localhost/images/create", params={"fromImage": image})
    return succeeds("image", "exists", image)
