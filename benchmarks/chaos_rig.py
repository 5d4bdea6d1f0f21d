"""A study on four hosts of a private network, which can be killed, frozen and cut off. It needs Linux and iproute2."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

HOSTS = {"driver": "10.0.0.1", "scheduler": "10.0.0.2", "worker 1": "10.0.0.3", "worker 2": "10.0.0.4"}
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s", "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "8s"}
"""Dask gives a peer up after 30 s of partition or 5 min of silence. These bring on the same in less time."""
STUDY = f"""
budget = 100000
strategy = "sobol"
variables = {{ a = {{ lower = 0, upper = 1 }}, b = {{ lower = 0, upper = 1 }} }}
outputs = {{ launch = {{ goal = "minimize" }} }}
simulator = {{ python = "simulator.py:simulate" }}
cluster = {{ kind = "scheduler", address = "tcp://{HOSTS["scheduler"]}:8786", timeout = 120 }}
"""
SIMULATOR = """
import json, os, time
from pathlib import Path

def simulate(x):
    launch, folder = int.from_bytes(os.urandom(6)), Path.cwd().parent
    note = {"row": int(folder.name), "saved": (folder / "receipt.json").exists(), "time": time.time()}
    with open(folder.parents[1] / "launches", "a") as log:
        print(json.dumps(note | {"worker": os.environ["CHAOS_LIFE"]}), file=log)
    time.sleep(0.2 + 1.5 * x["a"])
    while (folder.parents[1] / f"{os.environ['CHAOS_HOST']}.hold").exists():
        time.sleep(0.1)
    return {"launch": launch}
"""


def enter_private_network() -> None:
    """Start this program again in a network of its own, which nothing outside can reach."""
    if "CHAOS_HOST" not in os.environ:
        unshare = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
        path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
        os.execvpe("unshare", [*unshare, *sys.orig_argv], os.environ | {"CHAOS_HOST": "driver", "PATH": path})


class Network:
    """A bridge with a link to each host. The driver's host is this process's own."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.prefixes: dict[str, list[str]] = {"driver": []}
        self._ip("driver", "link add bridge0 type bridge", "link set bridge0 up")
        for host, address in HOSTS.items():
            pid = os.getpid()
            if host != "driver":
                command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
                holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
                holder.stdout.readline()
                pid, self.prefixes[host] = holder.pid, ["nsenter", f"--target={holder.pid}", "--net"]
            link = f"port{address[-1]}"
            self._ip("driver", f"link add {link} type veth peer name eth0 netns {pid}", f"link set {link} up")
            self._ip(host, f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")
            self.connect(host, True)

    def connect(self, host: str, connected: bool) -> None:
        """A host that is off the bridge keeps its link, and its packets vanish."""
        self._ip("driver", f"link set port{HOSTS[host][-1]} {'master bridge0' if connected else 'nomaster'}")

    def _ip(self, host: str, *commands: str) -> None:
        subprocess.run([*self.prefixes[host], "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


class Rig:
    """A driver, a scheduler, two workers and a Prefect server, each started again when it has died."""

    def __init__(self, folder: Path, network: Network, server) -> None:
        self.folder, self.network, self.server = folder, network, server
        self.processes, self.lives, self.killed, self._count = {}, {}, {}, itertools.count()
        self.ailing = {}
        """For each victim of a freeze or a partition, when it ends and the processes to thaw then."""
        (folder / "chaos.toml").write_text(STUDY)
        (folder / "simulator.py").write_text(SIMULATOR)
        (folder / "launches").touch()
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker = ["distributed.cli.dask_worker", f"tcp://{HOSTS['scheduler']}:8786", "--no-nanny", "--nthreads", "2"]
        self.commands = {
            "scheduler": ["distributed.cli.dask_scheduler", "--host", HOSTS["scheduler"], *quiet],
            **{name: [*worker, "--host", HOSTS[name], *quiet] for name in ("worker 1", "worker 2")},
            "driver": ["surrogate_flows", "run", "chaos.toml"],
        }

    def start(self, name: str, *extra: str) -> subprocess.Popen:
        self.lives[name] = f"{name}/{next(self._count)}"
        environment = os.environ | IMPATIENT | {"CHAOS_HOST": name, "CHAOS_LIFE": self.lives[name]}
        with open(self.folder / f"{name}.log", "a") as log:
            command = [*self.network.prefixes[name], sys.executable, "-P", "-m", *self.commands[name], *extra]
            self.processes[name] = subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log)
        return self.processes[name]

    def tend(self, but: str = "") -> list[str]:
        """End the faults that are due, and start what is not running. Returns what had ended by itself."""
        for name in [name for name, (end, _) in self.ailing.items() if end < time.monotonic()]:
            self.heal(name)
        if not self.ailing.keys() & {"server", "driver"}:  # Either may be frozen with the server's lock in hand.
            self.server.revive()
        dead = [name for name in self.commands if name not in self.processes or self.processes[name].poll() is not None]
        ended = [name for name in dead if name in self.processes]
        for name in dead:
            if name != but:
                self.start(name)
        return ended

    def kill(self, name: str) -> None:
        self.killed[self.lives.get(name)] = time.time()
        for process in self._processes(name):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        if process := self.processes.pop(name, None):
            process.wait()

    def freeze(self, name: str, seconds: float, family: bool) -> None:
        """Stop a process for a while, with or without the simulators below it."""
        self._ail(name, seconds, frozen := self._processes(name, family and name.startswith("worker")))
        for process in frozen:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.suspend()

    def cut(self, name: str, seconds: float) -> None:
        self._ail(name, seconds, [])
        self.network.connect(name, False)

    def heal(self, name: str) -> None:
        for process in self.ailing.pop(name, (0, []))[1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()
        if name in HOSTS:
            self.network.connect(name, True)
        self._hold()

    def launches(self) -> list[dict]:
        return [json.loads(line) for line in (self.folder / "launches").read_text().split("\n")[:-1]]

    def _ail(self, name: str, seconds: float, frozen: list[psutil.Process]) -> None:
        self.heal(name)
        self.ailing[name] = time.monotonic() + seconds, frozen
        self._hold()

    def _hold(self) -> None:
        """An evaluation goes on while its worker or the scheduler ails, as a long one would."""
        for name in ("worker 1", "worker 2"):
            path = self.folder / f"{name}.hold"
            path.touch() if self.ailing.keys() & {name, "scheduler"} else path.unlink(missing_ok=True)

    def _processes(self, name: str, family: bool = False) -> list[psutil.Process]:
        with contextlib.suppress(psutil.NoSuchProcess, KeyError):
            address = self.folder / "home/surrogate-flows/server.json"
            pid = json.loads(address.read_text())["pid"] if name == "server" else self.processes[name].pid
            return [process := psutil.Process(pid), *(process.children(recursive=True) if family else ())]
        return []
