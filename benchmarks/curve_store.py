"""What a store of 10,000 curves of 1,000 points costs in memory, files and time.

`size` fills one store with equal abscissae and one with abscissae that differ in every run, ten results to a commit,
and then opens it in each way. Every step is a process of its own, whose peak memory includes Python's own.
`data` times a commit of one result against the number of measured points that the study is to match.
"""

import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from command import Cells, Options, main, table

import surrogate_flows
from surrogate_core.base.curve import Curve
from surrogate_core.data.history import Row
from surrogate_flows.store import journal, open_writer, read_store
from surrogate_flows.studyfile import StudyFile, load

ROWS, POINTS, BATCH = 10_000, 1_000, 10


def study(name: str = "voltage", **keys: Any) -> StudyFile:
    outputs = {name: {"over": "time", **keys}, "mass": {}}
    return load({"budget": ROWS, "strategy": "sobol", "variables": {"r": {"lower": 0, "upper": 1}}, "outputs": outputs})


def row(id: int, adaptive: bool) -> Row:
    """Random numbers, which do not compress."""
    rng = np.random.default_rng(id)
    abscissae = np.sort(rng.random(POINTS)) if adaptive else np.linspace(0, 1, POINTS)
    return Row(id, {"r": rng.random()}, {"voltage": Curve(abscissae, rng.normal(size=POINTS)), "mass": 1.0}, "done")


def commit_times(store: Path, studyfile: StudyFile, count: int, batch: int, adaptive: bool) -> list[float]:
    """In milliseconds. The rows are kept, as a driver's study keeps them."""
    rows, times = [], []
    with open_writer(store, studyfile) as writer:
        for first in range(0, count, batch):
            rows += [row(id, adaptive) for id in range(first, first + batch)]
            start = time.perf_counter()
            writer.commit(rows[first:])
            times.append(1e3 * (time.perf_counter() - start))
    return times


def write(store: Path, adaptive: bool) -> str:
    times = commit_times(store, study(), ROWS, BATCH, adaptive)
    first, last = statistics.median(times[:100]), statistics.median(times[-100:])
    return f"a commit takes {first:.0f} ms in the first tenth and {last:.0f} ms in the last"


def reopen(store: Path, studyfile: StudyFile) -> None:
    with open_writer(store, studyfile) as writer:
        assert len(writer.stored.study().rows) == ROWS


def repair(store: Path) -> None:
    shutil.rmtree(store / journal.FOLDER)
    assert len(read_store(store).rows[-1].outputs["u"]) == POINTS


def measured(step: Callable[..., object], *arguments: object) -> tuple[str, str, str]:
    """The step's seconds, its peak memory in MB and its remark, from a new process."""

    def run() -> None:
        start, remark = time.perf_counter(), step(*arguments)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        sender.send(
            (f"{time.perf_counter() - start:.1f}", f"{peak / 1e6:.0f}", remark if isinstance(remark, str) else "")
        )

    receiver, sender = get_context("fork").Pipe(duplex=False)
    (process := get_context("fork").Process(target=run)).start()
    sender.close()
    process.join()
    return receiver.recv()


def steps(adaptive: bool) -> Iterator[Cells]:
    kind = "different" if adaptive else "equal"
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "curves.zarr"
        yield kind, "write", *measured(write, store, adaptive)
        paths = list(store.rglob("*"))
        files, size = sum(map(Path.is_file, paths)), sum(path.stat().st_size for path in paths)
        yield kind, "on disk", "", "", f"{files} files, {len(paths) - files} folders, {size / 1e6:.0f} MB"
        yield kind, "open as a writer", *measured(reopen, store, study())
        yield kind, "read the study", *measured(lambda: read_store(store).study())
        yield kind, "`open_dataset`", *measured(surrogate_flows.open_dataset, store)
        yield kind, "rename the curve", *measured(reopen, store, study("u", renamed_from="voltage"))
        yield kind, "read the study after that", *measured(lambda: read_store(store).study())
        yield kind, "read it without its journal", *measured(repair, store)


def size(options: Options) -> None:
    table(["Abscissae", "Step", "Seconds", "Peak MB", ""], (cells for each in (False, True) for cells in steps(each)))


def data(options: Options) -> None:
    def line(points: int) -> Cells:
        lists = {"time": np.linspace(0, 1, points), "voltage": np.random.default_rng(0).normal(size=points)}
        with tempfile.TemporaryDirectory() as folder:
            times = commit_times(Path(folder) / "match.zarr", study(goal="match", data=lists), 200, 1, False)
        return points, f"{statistics.median(times):.1f}"

    table(["Data points", "A commit, ms"], map(line, (10, 10_000, 100_000)))


if __name__ == "__main__":
    main(__doc__, {"size": size, "data": data})
