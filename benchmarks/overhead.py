"""What orchestration costs for each evaluation beside a bare Dask task, and how it grows with the study.

    python benchmarks/overhead.py --evaluations 10100

Both run a function that does nothing, in batches of 100 on two workers of 50 threads. The study uses `sobol`, and
its time includes the child process, the folder and the receipt of each evaluation, the store, and Prefect.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import psutil
from command import table
from distributed import Client, LocalCluster

import surrogate_flows
from surrogate_flows.store import Writer

BATCH = 100


def bare_task_seconds() -> float:
    options = {
        "n_workers": 2,
        "threads_per_worker": BATCH // 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        times = []
        for _ in range(21):
            began = time.perf_counter()
            client.gather(client.map(lambda x: {"f": x["a"]}, [{"a": i / 2} for i in range(BATCH)], pure=False))
            times.append(time.perf_counter() - began)
    return statistics.mean(times[1:]) / BATCH


def watch_commits() -> list[tuple[int, float, int]]:
    """Fills with the rows so far, the processor time and the driver's memory at each commit."""
    commits, commit, process = [], Writer.commit, psutil.Process()

    def timed(writer, *arguments, **options):
        began = time.thread_time()
        commit(writer, *arguments, **options)
        commits.append((len(writer.stored.rows), time.thread_time() - began, process.memory_info().rss))

    Writer.commit = timed
    return commits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=10_100)
    count = parser.parse_args().evaluations
    bare, commits = bare_task_seconds(), watch_commits()
    spec = {
        "budget": count,
        "variables": {name: {"lower": 0, "upper": 1} for name in "abcdeg"},
        "outputs": {"f": {"goal": "minimize"}},
        "simulator": lambda x: {"f": x["a"]},
        "strategy": {"name": "sobol", "mode": "batch"},
        "cluster": {"workers": 2, "slots": BATCH // 2},
    }
    with tempfile.TemporaryDirectory() as folder:
        starts = sorted(row.started for row in surrogate_flows.run(spec, store=Path(folder) / "cost.zarr").rows)
        files = sum(len(names) for _, _, names in os.walk(Path(folder) / "cost.zarr"))
    ours = (starts[-BATCH] - starts[BATCH]) / (count - 2 * BATCH)
    lines = [("A bare Dask task", f"{bare * 1e3:.2f} ms"), ("An evaluation", f"{ours * 1e3:.2f} ms")]
    lines.append(("Their ratio", f"{ours / bare:.1f}"))
    for rows in (1000, count - BATCH):
        window = [commit for commit in commits if rows - 5 * BATCH < commit[0] <= rows]
        per_row = sum(seconds for _, seconds, _ in window) / (5 * BATCH)
        lines.append((f"Processor time of commits, for each row, at {rows:,} rows", f"{per_row * 1e3:.3f} ms"))
        lines.append(("The driver's memory then", f"{window[-1][2] / 1e6:.0f} MB"))
    table(["What", "Measured"], [*lines, ("Files in the store at the end", files)])


if __name__ == "__main__":
    main()
