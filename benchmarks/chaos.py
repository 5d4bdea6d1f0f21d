"""Kill, freeze and cut off the driver, the workers, the scheduler and the Prefect server, and audit the store.

    python benchmarks/chaos.py --faults 400 --seed 1

Every launch of the simulator returns a number of its own, so a result that was lost or computed twice shows.
"""

import argparse
import contextlib
import json
import os
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import xarray
from chaos_rig import Network, Rig, enter_private_network

from surrogate_flows.store import read_store

FAULTS = [
    *((kind, victim) for kind in ("kill", "freeze") for victim in ("driver", "worker", "scheduler", "server")),
    *(("cut", victim) for victim in ("driver", "worker", "scheduler")),
]
BRIEF, LONG = (0.5, 5.0), (13.0, 19.0)
"""The seconds of a freeze or a partition. After a long one, Dask has given the victim up."""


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

    def faults(self, rig: Rig) -> dict[str, int]:
        """The guarantees allow a second launch only if the first one's worker has been killed."""
        rows, latest, repeats = read_store(self.store).rows, {}, []
        if lost := self.results - {(row.id, row.outputs.get("launch")) for row in rows}:
            print(f"lost (row, launch): {sorted(lost)}", file=sys.stderr)
        for launch in rig.launches():
            if (earlier := latest.get(launch["row"])) and not rig.killed.get(earlier["worker"], 1e99) < launch["time"]:
                print(f"repeated: {earlier} as {launch}", file=sys.stderr)
                repeats.append(launch)
            latest[launch["row"]] = launch
        return {
            "results lost": len(lost),
            "launches after a saved result": sum(launch["saved"] for launch in rig.launches()),
            "repeats though the worker was not killed": len(repeats),
            "rows changed or twice": len(self.designs) - len({tuple(row.x.values()) for row in rows}),
            "rows not done": sum(row.status != "done" for row in rows),
        }


def wait_for_work(rig: Rig, ended: Counter) -> None:
    """Until the study has launched another evaluation."""
    before, deadline = len(rig.launches()), time.monotonic() + 300
    while len(rig.launches()) <= before:
        if time.monotonic() > deadline:
            sys.exit(f"The study is stuck:\n{(rig.folder / 'driver.log').read_text()[-3000:]}")
        ended.update(rig.tend())
        time.sleep(0.1)


def chaos(rig: Rig, count: int, rng: random.Random) -> dict[str, int]:
    audit, ended = Audit(rig.folder), Counter()
    faults = [FAULTS[i % len(FAULTS)] for i in range(count)]
    rng.shuffle(faults)
    wait_for_work(rig, ended)
    for number, (kind, victim) in enumerate(faults, 1):
        if rng.random() < 0.7:  # the other faults land while the last victim is still ailing or starting
            wait_for_work(rig, ended)
        time.sleep(rng.uniform(0, 1.5))
        name = f"worker {rng.choice((1, 2))}" if victim == "worker" else victim
        seconds = rng.uniform(*(LONG if rng.random() < 0.4 else BRIEF))
        if kind == "kill":
            rig.kill(name)
        elif kind == "freeze":
            rig.freeze(name, seconds, family=rng.random() < 0.5)
        else:
            rig.cut(name, seconds)
        audit.look()
        ended.update(rig.tend())
        what = f"{kind} {name}" + ("" if kind == "kill" else f" for {seconds:.0f} s")
        print(
            f"{time.strftime('%X')} fault {number}: {what}; {len(audit.results)} results", file=sys.stderr, flush=True
        )
    while rig.ailing:
        wait_for_work(rig, ended)
    wait_for_work(rig, ended)
    rig.kill("driver")
    audit.look()
    last = rig.start("driver", "--budget", str(len(audit.designs)))
    while last.poll() is None:
        rig.tend(but="driver")
        time.sleep(0.2)
    audit.look()
    sizes = {"faults": count, "rows": len(audit.designs), "launches": len(rig.launches())}
    sizes["workers that Dask ended"] = ended["worker 1"] + ended["worker 2"]
    return sizes | audit.faults(rig) | {"drivers that gave up": ended["driver"] + bool(last.returncode)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="an empty folder in which to keep the study and the logs")
    options = parser.parse_args()
    enter_private_network()
    with contextlib.ExitStack() as stack:
        folder = (options.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))).absolute()
        os.environ.pop("PREFECT_API_URL", None)
        os.environ |= {"PREFECT_HOME": str(folder / "home"), "DO_NOT_TRACK": "1"}

        from surrogate_flows.orchestration.server import prefect_server

        rig = Rig(folder, Network(stack), stack.enter_context(prefect_server()))
        for name in rig.commands:
            stack.callback(rig.kill, name)
        for name in (*rig.commands, "server"):
            stack.callback(rig.heal, name)
        print(json.dumps(chaos(rig, options.faults, random.Random(options.seed)), indent=2))


if __name__ == "__main__":
    main()
