"""Kill the driver, the workers, the scheduler and the Prefect server at random moments, and audit the store.

    python benchmarks/chaos.py --kills 200 --seed 1

Every launch of the simulator returns a number of its own, so a result that was lost or computed twice shows.
"""

import argparse
import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import xarray

from surrogate_flows.store import read_store

VICTIMS = ("driver", "worker", "scheduler", "server")
STUDY = """
budget = 100000
strategy = "sobol"
variables = {{ a = {{ lower = 0, upper = 1 }}, b = {{ lower = 0, upper = 1 }} }}
outputs = {{ launch = {{ goal = "minimize" }} }}
simulator = {{ python = "simulator.py:simulate" }}
cluster = {{ kind = "scheduler", address = "tcp://127.0.0.1:{port}", timeout = 120 }}
"""
SIMULATOR = """
import os, time
from pathlib import Path

def simulate(x):
    launch, folder = int.from_bytes(os.urandom(6)), Path.cwd().parent
    with open(folder.parents[1] / "launches", "a") as log:
        print(int(folder.name), launch, int((folder / "receipt.json").exists()), file=log)
    time.sleep(0.2 + 1.5 * x["a"])
    return {"launch": launch}
"""


class Rig:
    """A driver, a scheduler, two workers and a Prefect server, each started again when it has died."""

    def __init__(self, folder: Path, server) -> None:
        self.folder, self.server, self.processes = folder, server, {}
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        (folder / "chaos.toml").write_text(STUDY.format(port=port))
        (folder / "simulator.py").write_text(SIMULATOR)
        (folder / "launches").touch()
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker = ["distributed.cli.dask_worker", f"tcp://127.0.0.1:{port}", "--no-nanny", "--nthreads", "2", *local]
        self.commands = {
            "scheduler": ["distributed.cli.dask_scheduler", "--port", str(port), *local],
            "worker 1": worker,
            "worker 2": worker,
            "driver": ["surrogate_flows", "run", "chaos.toml"],
        }

    def start(self, name: str, *extra: str) -> subprocess.Popen:
        with open(self.folder / f"{name}.log", "a") as log:
            command = [sys.executable, "-P", "-m", *self.commands[name], *extra]
            self.processes[name] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        return self.processes[name]

    def revive(self, but: str = "") -> list[str]:
        """Start what is not running. Returns what had ended by itself."""
        self.server.revive()
        dead = [name for name in self.commands if name not in self.processes or self.processes[name].poll() is not None]
        ended = [name for name in dead if name in self.processes]
        for name in dead:
            if name != but:
                self.start(name)
        return ended

    def kill(self, name: str) -> None:
        if name == "server":
            pid = json.loads((self.folder / "home/surrogate-flows/server.json").read_text())["pid"]
            os.kill(pid, signal.SIGKILL)
        elif process := self.processes.pop(name, None):
            process.kill()
            process.wait()

    def launches(self) -> list[list[int]]:
        return [list(map(int, line.split())) for line in (self.folder / "launches").read_text().splitlines()]


class Audit:
    """Remembers every result that was ever saved or committed, to compare with the end."""

    def __init__(self, folder: Path) -> None:
        self.store, self.runs = folder / "chaos.zarr", folder / "chaos.runs"
        self.results: set[tuple[int, float]] = set()
        self.designs: set[tuple[int, float]] = set()
        self.receipts: set[Path] = set()

    def look(self) -> None:
        for path in set(self.runs.glob("*/receipt.json")) - self.receipts:
            receipt = json.loads(path.read_text())
            self.results |= {(receipt["id"], launch) for launch in receipt["outputs"].values()}
            self.receipts.add(path)
        table = xarray.open_zarr(self.store, chunks=None).load()
        self.results |= {(int(i), float(table.launch[i])) for i in (table.eval_status == "done").values.nonzero()[0]}
        rows = read_store(self.store).rows
        self.results |= {(row.id, row.outputs["launch"]) for row in rows if row.status == "done"}
        self.designs |= {(row.id, row.x["a"]) for row in rows}

    def faults(self, launches: list[list[int]]) -> dict[str, int]:
        rows = read_store(self.store).rows
        if lost := self.results - {(row.id, row.outputs.get("launch")) for row in rows}:
            print(f"lost (row, launch): {sorted(lost)}", file=sys.stderr)
        return {
            "results lost": len(lost),
            "launches after a saved result": sum(saved for _, _, saved in launches),
            "rows changed or twice": len(self.designs) - len({tuple(row.x.values()) for row in rows}),
            "rows not done": sum(row.status != "done" for row in rows),
        }


def wait_for_work(rig: Rig, ended: Counter) -> None:
    """Until the study has launched another evaluation."""
    before, deadline = len(rig.launches()), time.monotonic() + 300
    while len(rig.launches()) <= before:
        if time.monotonic() > deadline:
            sys.exit(f"The study is stuck:\n{(rig.folder / 'driver.log').read_text()[-3000:]}")
        ended.update(rig.revive())
        time.sleep(0.1)


def chaos(rig: Rig, kills: int, rng: random.Random) -> dict[str, int]:
    audit, ended = Audit(rig.folder), Counter()
    victims = [VICTIMS[i % len(VICTIMS)] for i in range(kills)]
    rng.shuffle(victims)
    wait_for_work(rig, ended)
    for count, victim in enumerate(victims, 1):
        if rng.random() < 0.7:  # the other kills land while the last victim is still starting
            wait_for_work(rig, ended)
        time.sleep(rng.uniform(0, 1.5))
        rig.kill(f"worker {rng.choice((1, 2))}" if victim == "worker" else victim)
        audit.look()
        ended.update(rig.revive())
        print(f"kill {count}: {victim}; {len(audit.results)} results", file=sys.stderr, flush=True)
    wait_for_work(rig, ended)
    rig.kill("driver")
    audit.look()
    last = rig.start("driver", "--budget", str(len(audit.designs)))
    while last.poll() is None:
        rig.revive(but="driver")
        time.sleep(0.2)
    audit.look()
    faults = audit.faults(rig.launches()) | {"drivers that gave up": ended["driver"] + bool(last.returncode)}
    return {"kills": kills, "rows": len(audit.designs), "launches": len(rig.launches()), **faults}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="an empty folder in which to keep the study and the logs")
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = (options.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))).absolute()
        os.environ.pop("PREFECT_API_URL", None)
        os.environ |= {"PREFECT_HOME": str(folder / "home"), "DO_NOT_TRACK": "1"}

        from surrogate_flows.orchestration.server import prefect_server

        rig = Rig(folder, stack.enter_context(prefect_server()))
        for name in rig.commands:
            stack.callback(rig.kill, name)
        print(json.dumps(chaos(rig, options.kills, random.Random(options.seed)), indent=2))


if __name__ == "__main__":
    main()
