"""`kind = "local"`: worker processes on this machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .cluster import Cluster
from .pool import Pool

MOST_DEFAULT_WORKERS = 4


@dataclass(frozen=True, kw_only=True)
class Local(Cluster):
    """A Dask LocalCluster on loopback, of `workers` processes that each run `slots` evaluations at a time."""

    kind = "local"
    workers: int | None = None
    slots: int = 1

    @contextmanager
    def open(self, logs: Path) -> Iterator[Pool]:
        from dask.system import CPU_COUNT

        from .processes import local_pool

        workers = self.workers or max(1, min(MOST_DEFAULT_WORKERS, CPU_COUNT // self.cores))
        with local_pool(workers, self.slots, self.cores) as pool:
            yield pool
