"""Where evaluations run. A kind of cluster is one file and one line in `KINDS`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surrogate_core.errors import one_of, table, whole
from surrogate_core.options import build

from .cluster import Cluster
from .local import Local
from .pool import Pool

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["KINDS", "Cluster", "Pool", "connect", "parse_cluster"]

KINDS: dict[str, type[Cluster]] = {
    "local": Local,
}


def parse_cluster(entry: Mapping[str, Any], folder: Path, workers: int | None = None) -> Cluster:
    """The checked `[cluster]` table of a study file in `folder`. `workers` overrides its key. Nothing is started."""
    options = dict(table(entry, "cluster"))
    kind = KINDS[one_of(options.pop("kind", "local"), "cluster.kind", KINDS)]
    cluster = build(kind, options, "cluster")
    if workers is not None:
        cluster = cluster.with_workers(whole(workers, "--workers", least=1))
    return cluster.checked(folder)


@contextmanager
def connect(cluster: Cluster, logs: Path, client: "Client | None" = None) -> Iterator[Pool]:
    """Start or join the cluster, and release all that was started on exit.

    Workers write their own logs under `logs`. A `client` is used in place of the cluster, and is left open.
    """
    with cluster.open(logs) if client is None else Pool(client, cores=cluster.cores, outlives=True) as pool:
        yield pool
