"""Create a DaskCluster in bounded time, keep it from looking abandoned, and delete it."""

import asyncio
import secrets
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dask_kubernetes.operator import KubeCluster
from dask_kubernetes.operator.kubecluster.kubecluster import CreateMode
from distributed.utils import LoopRunner, sync
from tornado.ioloop import IOLoop

from ..errors import StudyError
from ..terminal import say
from .kubernetes import ABANDONED_SECONDS, Kubernetes
from .pool import KEPT, Pool
from .quiet import quiet_dask
from .scheduler import Scheduler, SchedulerPool, close_client

DELETE_SECONDS = 30.0


class KubernetesPool(SchedulerPool):
    """Sends a trifling task now and then, since a long fit or a wait for pods would look idle to the operator."""

    def __init__(self, cluster: Kubernetes, address: str, dashboard: str) -> None:
        workers, slots = cluster.workers, cluster.slots
        super().__init__(Scheduler(address=address, cores=cluster.cores, slots=slots, timeout=cluster.timeout))
        self.planned, self.outlives, self._dashboard = workers * slots, False, dashboard
        self._next_sign = 0.0

    @property
    def dashboard(self) -> str:
        return self._dashboard

    def want(self, evaluations: int, busy: Collection[str]) -> None:
        if time.monotonic() > self._next_sign and self.client.status == "running":
            self._next_sign = time.monotonic() + ABANDONED_SECONDS / 10
            self._sign_of_life = self.client.submit(int, pure=False)


@contextmanager
def kubernetes_pool(cluster: Kubernetes) -> Iterator[Pool]:
    """The operator's cluster, once its scheduler answers. Workers join as their pods are scheduled."""
    with quiet_dask(), ExitStack() as stack:
        runner = LoopRunner(asynchronous=False)
        runner.start()  # type: ignore[no-untyped-call]
        stack.callback(runner.stop)
        kube = sync(runner.loop, _describe, cluster)
        stack.callback(sync, runner.loop, _delete, kube)
        sync(runner.loop, _create, kube, float(cluster.timeout))
        pool = KubernetesPool(cluster, kube.scheduler_address, kube.dashboard_link)
        stack.callback(lambda: close_client(pool.client))
        yield pool


async def _describe(cluster: Kubernetes) -> Any:
    """Made inside the loop, a KubeCluster starts only when awaited, and that can be given a time limit."""
    return KubeCluster(
        custom_cluster_spec=cluster.resource(f"surrogate-{secrets.token_hex(4)}"),
        namespace=cluster.namespace,
        create_mode=CreateMode.CREATE_ONLY,
        shutdown_on_close=True,
        resource_timeout=cluster.timeout,
        loop=IOLoop.current(),
        asynchronous=True,
        quiet=True,
    )


async def _create(kube: Any, limit: float) -> None:
    try:
        await asyncio.wait_for(kube, limit)
    except Exception as error:
        reason = f"no scheduler within {limit:.0f} s" if isinstance(error, TimeoutError) else str(error) or repr(error)
        raise StudyError(
            f"Cannot start a Dask cluster on Kubernetes: {reason}\nCheck that kubectl reaches the cluster, that the "
            f"Dask operator runs there, and that cluster.image can be pulled. {KEPT}"
        ) from error


async def _delete(kube: Any) -> None:
    started = kube.scheduler_comm is not None
    try:
        await asyncio.wait_for(kube._close(), DELETE_SECONDS)
    except Exception as error:
        if started:
            say(f"The Dask cluster may be left ({error!r}). End it with: kubectl delete daskcluster {kube.name}")
    finally:
        kube.shutdown_on_close = False  # or dask-kubernetes tries again at exit, with no time limit
