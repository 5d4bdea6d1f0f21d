"""`kind = "kubernetes"`: a cluster for this run alone, made by the Dask Kubernetes operator."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from surrogate_core.base.errors import InputError
from surrogate_core.base.options import seconds

from .cluster import Cluster, check_memory, require_extra
from .pool import Pool
from .scheduler import Scheduler

ABANDONED_SECONDS = 600
"""The operator deletes a cluster that has had nothing to do for this long, as when its driver was killed."""
_SHARED_MEMORY: dict[str, Any] = {"/dev/shm": {"emptyDir": {"medium": "Memory"}}}
"""Ranks talk through this folder, which in a container holds only 64 MB."""
_GPU_VARIABLES = {"amd.com": "ROCR_VISIBLE_DEVICES", "gpu.intel.com": "ZE_AFFINITY_MASK"}


@dataclass(frozen=True, kw_only=True)
class Kubernetes(Cluster):
    """A scheduler pod and `workers` worker pods of `image`, which holds this package and the simulator's program."""

    kind = "kubernetes"
    image: str = ""
    namespace: str | None = None
    workers: int = 1
    slots: int = 1
    memory: str = "2GiB"
    gpu_resource: str = "nvidia.com/gpu"
    volumes: dict[str, str | dict[str, Any]] = field(default_factory=dict)
    secrets: tuple[str, ...] = ()
    pod: dict[str, Any] = field(default_factory=dict)
    timeout: float | str = 300.0

    def checked(self, folder: Path) -> Self:
        if not re.fullmatch(r"\S+", self.image):
            remedy = "Name an image that holds surrogate-flows, such as one built from deploy/Dockerfile."
            raise InputError("cluster.image", "an image is needed", remedy)
        if self.namespace is not None and not re.fullmatch(r"[a-z0-9]([a-z0-9-]*[a-z0-9])?", self.namespace):
            raise InputError("cluster.namespace", f"{self.namespace!r:.60} is no name", "Use a-z, 0-9 and hyphens.")
        if "containers" in self.pod:
            raise InputError("cluster.pod", "the containers are made from the other keys", "Remove containers.")
        if not re.fullmatch(r"[a-z0-9.-]+/[\w.-]+", self.gpu_resource):
            raise InputError("cluster.gpu_resource", "this is no device's resource", 'Write it like "amd.com/gpu".')
        for path, source in self.volumes.items():
            usable = re.fullmatch(r"[a-z0-9.-]+", source) if isinstance(source, str) else len(source) == 1
            if not (path.startswith("/") and usable):
                remedy = 'Give each folder a claim or one source: { "/data" = "meshes", "/tmp" = { emptyDir = {} } }.'
                raise InputError("cluster.volumes", f"{path!r:.60} = {source!r:.60} is no volume", remedy)
        check_memory(self.memory)
        checked = replace(self, timeout=seconds(self.timeout, "cluster.timeout"))
        require_extra("dask_kubernetes", "kubernetes", "cluster.kind")
        return checked

    @contextmanager
    def open(self, logs: Path) -> Iterator[Pool]:
        from .kubernetes_pool import Order, kubernetes_pool

        scheduler = Scheduler(
            cores=self.cores, ranks=self.ranks, gpus=self.gpus, slots=self.slots, timeout=self.timeout
        )
        order = Order(self.resource, self.namespace, scheduler, self.workers * self.slots, ABANDONED_SECONDS)
        with kubernetes_pool(order) as pool:
            yield pool

    def resource(self, name: str) -> dict[str, Any]:
        """The DaskCluster that the operator is given."""
        from dask.utils import parse_bytes
        from dask_kubernetes.operator import make_cluster_spec

        threads = self.width * self.slots
        resource: dict[str, Any] = make_cluster_spec(
            name,
            image=self.image,
            n_workers=self.workers,
            worker_command=["dask", "worker", "--nthreads", str(threads), "--memory-limit", "0", "--no-nanny"],
            idle_timeout=ABANDONED_SECONDS,
        )
        resource["metadata"]["labels"] = {"app.kubernetes.io/part-of": "surrogate-flows"}
        self._fill(resource["spec"]["scheduler"]["spec"], {"cpu": "1", "memory": "2Gi"})
        self._fill(resource["spec"]["worker"]["spec"], {"cpu": str(threads), "memory": str(parse_bytes(self.memory))})
        resource["spec"]["scheduler"]["spec"]["containers"][0]["args"] = ["dask", "scheduler", "--host", "0.0.0.0"]
        self._equip(resource["spec"]["worker"]["spec"])
        return resource

    def _equip(self, pod: dict[str, Any]) -> None:
        """Give a worker's pod its secrets, GPUs and volumes."""
        (container,) = pod["containers"]
        container["envFrom"] = [{"secretRef": {"name": secret}} for secret in self.secrets]
        if gpus := self.gpus * self.slots:
            for amounts in container["resources"].values():
                amounts[self.gpu_resource] = str(gpus)
            variable = _GPU_VARIABLES.get(self.gpu_resource.partition("/")[0], "CUDA_VISIBLE_DEVICES")
            container["env"] = [*container.get("env", ()), {"name": variable, "value": ",".join(map(str, range(gpus)))}]
        for number, (path, source) in enumerate(((_SHARED_MEMORY if self.ranks > 1 else {}) | self.volumes).items()):
            name = f"surrogate-{number}"
            volume = {"persistentVolumeClaim": {"claimName": source}} if isinstance(source, str) else source
            pod["volumes"] = [*pod.get("volumes", ()), {"name": name, **volume}]
            container.setdefault("volumeMounts", []).append({"name": name, "mountPath": path})

    def _fill(self, pod: dict[str, Any], size: dict[str, str]) -> None:
        container = {key: value for key, value in pod["containers"][0].items() if value is not None}
        container["resources"] = {"requests": dict(size), "limits": dict(size)}
        container["securityContext"] = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
        pod.update(
            containers=[container],
            automountServiceAccountToken=False,
            enableServiceLinks=False,
            securityContext={"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
        )
        pod.update(self.pod)
