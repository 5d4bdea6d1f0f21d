"""The share of slot time in which a simulator runs, with `auto`, Prefect and the store all on.

    python benchmarks/slots.py --slots 32 --seconds 15 --mode async
    python benchmarks/slots.py --slots 256 --seconds 60 --rounds 5
    python benchmarks/slots.py --slots 1000 --workers 10 --seconds 180 --rounds 4
    python benchmarks/slots.py --slots 256 --seconds 1 --rounds 8     (more than the coordinator can feed)

The simulator sleeps for between a third and five thirds of `--seconds`, then returns Hartmann's function of six
variables. The share is taken from when every slot has had its first evaluation until the last one is dispatched.
"""

import argparse
import random
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from command import table

import surrogate_flows
from surrogate_core.problems import EXAMPLES


def sleeper(seconds: float):
    def simulate(x):
        time.sleep(seconds * random.Random(repr(x)).uniform(1 / 3, 5 / 3))
        return EXAMPLES["hartmann6"](x)

    return simulate


def busy_share(rows, slots: int) -> tuple[float, float]:
    """The share of slot time in use, and the evaluations that start in a second."""
    starts = np.array([row.started for row in rows])
    ends = starts + [row.seconds for row in rows]
    first, last = np.sort(starts)[[slots - 1, -1]]
    busy = (np.clip(ends, first, last) - np.clip(starts, first, last)).sum()
    return busy / (slots * (last - first)), (len(rows) - slots) / (last - first)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=32)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=15.0)
    parser.add_argument("--rounds", type=int, default=10, help="the budget, in evaluations for each slot")
    parser.add_argument("--mode", choices=("async", "batch"), default="async")
    parser.add_argument("--store", help="a new path at which to keep the study")
    options = parser.parse_args()
    spec = {
        **EXAMPLES["hartmann6"].spec,
        "budget": options.slots * options.rounds,
        "simulator": sleeper(options.seconds),
        "strategy": {"mode": options.mode},
        "cluster": {"workers": options.workers, "slots": options.slots // options.workers},
    }
    with tempfile.TemporaryDirectory() as folder:
        study = surrogate_flows.run(spec, store=options.store or Path(folder) / "slots.zarr")
    share, rate = busy_share(study.rows, options.slots)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    cells = options.slots, options.mode, f"{share:.1%}", f"{rate:.1f}", len(study.rows), len(study.iterations)
    columns = ["Slots", "Mode", "Busy", "Evaluations a second", "Evaluations", "Iterations", "Driver's peak MB"]
    table(columns, [(*cells, f"{peak / 1e6:.0f}")])


if __name__ == "__main__":
    main()
