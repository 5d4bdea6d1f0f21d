"""Create a DaskCluster in bounded time, keep it from looking abandoned, and delete it."""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dask_kubernetes.operator import KubeCluster
from dask_kubernetes.operator.kubecluster.kubecluster import CreateMode
from distributed.utils import LoopRunner, sync
from tornado.ioloop import IOLoop

from ..system.errors import StudyError
from ..system.terminal import say
from .kubernetes_forwards import Forwards
from .pool import KEPT, Pool
from .quiet import quiet_dask
from .scheduler import Scheduler, SchedulerPool, close_client

DELETE_SECONDS = 30.0


@dataclass(frozen=True)
class Order:
    """What to ask of the operator. `resource` gives the DaskCluster of a name, and `scheduler` says how to join it."""

    resource: Callable[[str], dict[str, Any]]
    namespace: str | None
    scheduler: Scheduler
    slots: int
    idle_timeout: float


class KubernetesPool(SchedulerPool):
    """Sends a trifling task now and then, since a long fit or a wait for pods would look idle to the operator."""

    def __init__(self, order: Order, address: str, dashboard: str) -> None:
        super().__init__(replace(order.scheduler, address=address))
        self.planned, self.outlives, self._dashboard = order.slots, False, dashboard
        self._next_sign, self._sign_every = 0.0, order.idle_timeout / 10

    @property
    def dashboard(self) -> str:
        return self._dashboard

    def want(self, evaluations: int, busy: Collection[str]) -> None:
        if time.monotonic() > self._next_sign and self.client.status == "running":
            self._next_sign = time.monotonic() + self._sign_every
            self._sign_of_life = self.client.submit(int, pure=False)


@contextmanager
def kubernetes_pool(order: Order) -> Iterator[Pool]:
    """The operator's cluster, once its scheduler answers. Workers join as their pods are scheduled."""
    with quiet_dask(), ExitStack() as stack:
        runner = LoopRunner(asynchronous=False)
        runner.start()  # type: ignore[no-untyped-call]
        stack.callback(runner.stop)
        forwards = Forwards()
        stack.callback(sync, runner.loop, forwards.close)
        kube = sync(runner.loop, _describe, order)
        stack.callback(sync, runner.loop, _delete, kube)
        with forwards.in_use():
            sync(runner.loop, _create, kube, float(order.scheduler.timeout))
        pool = KubernetesPool(order, kube.scheduler_address, kube.dashboard_link)
        stack.callback(lambda: close_client(pool.client))
        yield pool


async def _describe(order: Order) -> Any:
    """Made inside the loop, a KubeCluster starts only when awaited, and that can be given a time limit."""
    return KubeCluster(
        custom_cluster_spec=order.resource(f"surrogate-{secrets.token_hex(4)}"),
        namespace=order.namespace,
        create_mode=CreateMode.CREATE_ONLY,
        shutdown_on_close=True,
        resource_timeout=order.scheduler.timeout,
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
