"""CPU time to launch a trivial simulator and save its receipt, beside a bare Dask task and a new interpreter.

Usage: python benchmarks/launch_cost.py
"""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import psutil
from command import table
from distributed import Client, LocalCluster

from surrogate_core import Problem
from surrogate_flows.simulators import Job, attach, detach, evaluate, load_simulator, mark_runs

COUNT = 500
PROBLEM = Problem.from_dict({"variables": {"a": {"lower": 0, "upper": 1}}, "outputs": {"y": {}}})
SIMULATORS = {
    "Python function": {"python": "plain.py:f"},
    "Python function that imports NumPy": {"python": "numeric.py:f"},
    "external program (`echo`)": {"command": ["echo", "y = {{ a }}"]},
}


def cpu_seconds() -> float:
    """Of this process and all its descendants, living or reaped."""
    own = sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return own + float(sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True)))


def milliseconds(batch: Callable[[range], object], count: int) -> float:
    """Per item, after a few to warm up."""
    batch(range(count, count + 4))
    before = cpu_seconds()
    batch(range(count))
    return 1000 * (cpu_seconds() - before) / count


def evaluation_cost(client: Client, entry: dict[str, object], folder: Path) -> float:
    """Milliseconds for one evaluation as a Dask task."""
    runs = Path(tempfile.mkdtemp(dir=folder))
    mark_runs(runs, "study")
    handle = attach(client, load_simulator(entry, PROBLEM, folder), "study")

    def batch(ids: range) -> None:
        futures = [client.submit(evaluate, Job(handle, "study", "token", id, {"a": 0.5}, str(runs))) for id in ids]
        assert all(outcome.status == "done" for outcome in client.gather(futures))

    cost = milliseconds(batch, COUNT)
    detach(client, handle)
    return cost


def main() -> None:
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as name, Client(LocalCluster(n_workers=1, threads_per_worker=2, **options)) as c:
        folder = Path(name)
        (folder / "plain.py").write_text("def f(x): return x['a']")
        (folder / "numeric.py").write_text("import numpy\ndef f(x): return numpy.sin(x['a'])")
        costs = {"bare Dask task": milliseconds(lambda ids: c.gather([c.submit(abs, id) for id in ids]), COUNT)}
        costs |= {label: evaluation_cost(c, entry, folder) for label, entry in SIMULATORS.items()}
    command = [sys.executable, "-c", "import numpy"]
    costs["new interpreter that imports NumPy"] = milliseconds(lambda ids: [subprocess.run(command) for _ in ids], 10)
    rows = ([label, f"{cost:.1f}", f"{cost / costs['bare Dask task']:.1f}"] for label, cost in costs.items())
    table(["What", "CPU time, ms", "Bare Dask tasks"], rows)


if __name__ == "__main__":
    main()
