"""`kind = "local"`: worker processes on this machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from surrogate_core.base.errors import InputError

from ..system import node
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

        room = len(node.gpus()) // (self.gpus * self.slots) if self.gpus else None
        workers = self.workers or max(1, min(room or MOST_DEFAULT_WORKERS, CPU_COUNT // self.width))
        if room is not None and workers > room:
            problem = f"{workers * self.slots} slots need {self.gpus} each, and this machine has {len(node.gpus())}"
            raise InputError("cluster.gpus", problem, f"Lower workers or slots. {node.GPU_REMEDY}")
        with local_pool(workers, self.slots, self.width) as pool:
            yield pool
