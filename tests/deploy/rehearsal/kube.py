"""The rendered manifests under `podman kube play`, which is no cluster. This module stands in for what it lacks.

- Each replica of a Deployment or StatefulSet becomes a Pod, and a Service becomes that pod's name on the network.
- Secrets are written into the variables, since Podman's releases store them in different ways.
- Volumes get the rehearsal's prefix, since Podman has no namespaces. A volume's owner replaces fsGroup.
- Probes are run from here, since Podman's need curl in the image.
- Declared ports are left out, since Podman 4 would publish each on every interface of the host.
- Podman ignores NetworkPolicies, so Dask loads the gate of the Compose file while it runs here.
"""

import contextlib
import copy
import os
import secrets
import sysconfig
from pathlib import Path

import yaml

from .engine import inspect, own_prefix, podman, run, succeeds, wait_for
from .images import ROOT

PROBES = ("startupProbe", "readinessProbe", "livenessProbe")
SECRETS = {"postgres": {"password": secrets.token_hex(16)}, "prefect": {"auth": f"admin:{secrets.token_hex(16)}"}}
GATE = [
    {"name": f"DASK_DISTRIBUTED__{role}__PRELOAD", "value": "['/opt/surrogate/dask_gate.py']"}
    for role in ("SCHEDULER", "WORKER")
]


def rendered():
    kubectl = Path(sysconfig.get_path("scripts"), "kubectl")
    return list(yaml.safe_load_all(run(kubectl, "kustomize", ROOT / "k8s", env={"KUBECONFIG": os.devnull})))


class Pods:
    def __init__(self, prefix, images):
        self.prefix, self.images, objects = prefix, images, rendered()
        self.services = {item["metadata"]["name"]: item["spec"] for item in objects if item["kind"] == "Service"}
        kinds = ("Deployment", "StatefulSet")
        self.workloads = {item["metadata"]["name"]: item["spec"] for item in objects if item["kind"] in kinds}

    def container(self, name, replica=0):
        return f"{self.prefix}-{name}-{replica}-{name}"

    def execute(self, name, *command, **options):
        return podman("exec", "--interactive", self.container(name), *command, **{"input": ""} | options)

    def up(self):
        """All start at once, as on a cluster, so each must outlast the absence of the others."""
        podman("network", "create", "--internal", self.prefix)
        replicas = [(name, replica) for name, spec in self.workloads.items() for replica in range(spec["replicas"])]
        for name, replica in replicas:
            labels = self.workloads[name]["template"]["metadata"]["labels"].items()
            aliases = [f"alias={key}" for key, spec in self.services.items() if spec["selector"].items() <= labels]
            network = f"{self.prefix}:{','.join(aliases)}".rstrip(":")
            podman("kube", "play", f"--network={network}", "-", input=yaml.safe_dump(self._pod(name, replica)))
        for name, replica in replicas:
            for kind in PROBES:
                probe = ["exec", self.container(name, replica), *self._probe(name, replica, kind)]
                wait_for(lambda probe=probe: succeeds(*probe), f"answer to the {kind} of {name}")

    def _pod(self, name, replica):
        title, pod = f"{self.prefix}-{name}-{replica}", copy.deepcopy(self.workloads[name]["template"])
        spec, (box,) = pod["spec"], pod["spec"]["containers"]
        box["image"] = self.images.postgres if name == "postgres" else self.images.product
        box["imagePullPolicy"] = "Never"
        for key in (*PROBES, "ports"):
            del box[key]
        for entry in box.get("env", ()):
            if reference := entry.pop("valueFrom", {}).get("secretKeyRef"):
                entry["value"] = SECRETS[reference["name"]][reference["key"]]
        assert all(entry["secretRef"]["optional"] for entry in box.pop("envFrom", ()))
        if name.startswith("dask-"):
            box["env"] = [*box.get("env", ()), *GATE]
        claims = [claim["metadata"] for claim in self.workloads[name].get("volumeClaimTemplates", ())]
        names = [volume["name"] for volume in (*spec["volumes"], *claims)]
        owner = f"o=uid={spec['securityContext']['runAsUser']},gid={spec['securityContext']['fsGroup']}"
        for volume in names:
            podman("volume", "create", "--opt", owner, f"{title}-{volume}")
        spec["volumes"] = [{"name": each, "persistentVolumeClaim": {"claimName": f"{title}-{each}"}} for each in names]
        return {"apiVersion": "v1", "kind": "Pod", "metadata": pod["metadata"] | {"name": title}, "spec": spec}

    def _probe(self, name, replica, kind):
        """A command that asks as the kubelet does: at the pod's address, and without a login."""
        (box,) = self.workloads[name]["template"]["spec"]["containers"]
        if "exec" in box[kind]:
            return box[kind]["exec"]["command"]
        target = box[kind].get("httpGet") or box[kind]["tcpSocket"]
        (port,) = (entry["containerPort"] for entry in box["ports"] if entry["name"] == target["port"])
        host = inspect(self.container(name, replica))["NetworkSettings"]["Networks"][self.prefix]["IPAddress"]
        if "path" in target:
            return [
                "env",
                "-i",
                "/opt/venv/bin/python",
                "/opt/surrogate/healthy.py",
                f"http://{host}:{port}{target['path']}",
            ]
        return ["python", "-c", f"import socket; socket.create_connection(('{host}', {port}), 5)"]


@contextlib.contextmanager
def played(images, folder):
    with own_prefix(folder) as prefix:
        pods = Pods(prefix, images)
        pods.up()
        yield pods
