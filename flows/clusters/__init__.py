"""Where evaluations run. A kind of cluster is one file and one line in `KINDS`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surrogate_core.base.errors import InputError, one_of, table, whole
from surrogate_core.base.options import build

from .cluster import Cluster
from .kubernetes import Kubernetes
from .local import Local
from .lsf import LSF
from .pbs import PBS
from .pool import Pool
from .remote import RemotePool
from .scheduler import Scheduler
from .sge import SGE
from .slurm import Slurm

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["KINDS", "Cluster", "Pool", "connect", "parse_cluster"]

KINDS: dict[str, type[Cluster]] = {
    "local": Local,
    "scheduler": Scheduler,
    "slurm": Slurm,
    "pbs": PBS,
    "sge": SGE,
    "lsf": LSF,
    "kubernetes": Kubernetes,
}
_TELLING_KEYS = {"address": "scheduler", "scheduler_file": "scheduler", "image": "kubernetes"}


def parse_cluster(entry: Mapping[str, Any], folder: Path, workers: int | None = None) -> Cluster:
    """The checked `[cluster]` table of a study file in `folder`. `workers` overrides its key. Nothing is started."""
    options = dict(table(entry, "cluster"))
    kind = KINDS[one_of(options.pop("kind", "local"), "cluster.kind", KINDS)]
    if "kind" not in entry and (key := next((key for key in _TELLING_KEYS if key in options), None)):
        raise InputError(f"cluster.{key}", "the local kind has no such key", f'Add kind = "{_TELLING_KEYS[key]}".')
    cluster = build(kind, options, "cluster")
    if workers is not None:
        cluster = cluster.with_workers(whole(workers, "--workers", least=1))
    return cluster.checked(folder)


@contextmanager
def connect(cluster: Cluster, logs: Path, client: "Client | None" = None) -> Iterator[Pool]:
    """Start or join the cluster, and release all that was started on exit.

    Workers write their own logs under `logs`. A `client` is used in place of the cluster, and is left open.
    """
    if client is None:
        with cluster.open(logs) as pool:
            yield pool
    elif getattr(client, "status", None) != "running" or client.asynchronous:
        raise InputError("client", "this is no open, synchronous Dask client", "Pass a distributed.Client(...).")
    else:
        yield RemotePool(client, cores=cluster.width, gpus=cluster.gpus, outlives=True)
