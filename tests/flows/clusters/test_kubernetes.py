"""The real dask-kubernetes client against a stand-in for the API server, which hands out a real scheduler."""

import json
import select
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import dask.config
import dask_kubernetes.operator  # noqa: F401  (its first import declares its settings)
import httpx
import jsonschema
import pytest
import wsproto
import yaml
from kubernetes_validate import validate

from surrogate_flows.clusters import connect, parse_cluster
from surrogate_flows.system.errors import StudyError

TABLE = {"kind": "kubernetes", "image": "study:1", "workers": 3, "slots": 2, "cores": 2, "memory": "1GiB"}
ROLE = Path(__file__).parents[3] / "k8s/prefect-worker-rbac.yaml"


class Api(BaseHTTPRequestHandler):
    """With `server.port` set, it acts as if the operator had started a scheduler there."""

    def respond(self):
        server, parts = self.server, urlsplit(self.path).path.strip("/").split("/")
        if "namespaces" not in parts:
            return self.send(200, {"major": "1", "minor": "33", "gitVersion": "v1.33.0", **self.discovery(parts)})
        if parts[-1] == "portforward":
            return self.forward(int(parse_qs(urlsplit(self.path).query)["ports"][0]))
        namespace, kind, *name = parts[parts.index("namespaces") + 1 :]
        verb = {"GET": "get" if name else "list", "POST": "create", "DELETE": "delete"}[self.command]
        server.calls.add((kind, verb))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if verb == "create":
            server.created = json.loads(body) | {"status": {"phase": "Running" if server.port else "Created"}}
            server.created["metadata"]["namespace"], server.exists = namespace, True
        found = self.objects().get(kind) if server.exists else None
        server.exists &= verb != "delete"
        if verb == "list":
            return self.send(200, {"items": [found] if found else [], "metadata": {}})
        return self.send(200, found) if found else self.send(404, {"message": "not found", "code": 404})

    do_GET = do_POST = do_DELETE = respond

    def forward(self, port):
        """Each message starts with its channel, and each channel's first one holds the port."""
        web = wsproto.WSConnection(wsproto.ConnectionType.SERVER)
        web.initiate_upgrade_connection([(k.encode(), v.encode()) for k, v in self.headers.items()], self.path)
        list(web.events())
        self.wfile.write(web.send(wsproto.events.AcceptConnection()))
        self.wfile.write(web.send(wsproto.events.BytesMessage(b"\0" + port.to_bytes(2, "little"))))
        with socket.create_connection(("127.0.0.1", port)) as pod:
            message = b""
            while data := (source := select.select([pod, self.connection], [], [])[0][0]).recv(1 << 15):
                if source is pod:
                    self.wfile.write(web.send(wsproto.events.BytesMessage(b"\0" + data)))
                    continue
                web.receive_data(data)
                for event in web.events():
                    if not isinstance(event, wsproto.events.BytesMessage):
                        self.wfile.write(web.send(event.response()))
                    elif (message := message + event.data) and event.message_finished:
                        pod.sendall(message[1:])
                        message = b""

    def discovery(self, parts):
        kinds = ["Pod", "Service"] if parts == ["api", "v1"] else []
        names = [{"name": f"{k.lower()}s", "singularName": k.lower(), "kind": k, "namespaced": True} for k in kinds]
        return {"versions": ["v1"], "groups": [], "resources": names}

    def objects(self):
        created, port = self.server.created, self.server.port
        metadata = {"name": f"{created['metadata']['name']}-scheduler", "namespace": "studies"}
        ready = [{"type": kind, "status": "True"} for kind in ("Ready", "ContainersReady")]
        ports = [{"name": "tcp-comm", "port": port}, {"name": "http-dashboard", "port": self.server.dashboard or port}]
        scheduler = {
            "pods": {"metadata": metadata, "status": {"phase": "Running", "conditions": ready}},
            "services": {
                "metadata": metadata,
                "spec": {"type": self.server.service, "ports": ports, "selector": {"app": "scheduler"}},
                "status": {"loadBalancer": {"ingress": [{"ip": "127.0.0.1"}]}},
            },
        }
        return {"daskclusters": created} | (scheduler if port else {})

    def send(self, status, body):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def api(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Api) as server:
        server.calls, server.exists, server.port = set(), False, None
        server.service, server.dashboard = "LoadBalancer", None
        config = {
            "current-context": "test",
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test", "namespace": "studies"}}],
            "clusters": [{"name": "test", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}],
            "users": [{"name": "test", "user": {"token": "dummy"}}],
        }
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_resource_fits_the_operators_schema_and_its_pods_are_valid():
    from distributed.cli.dask_worker import main

    table = TABLE | {"secrets": ["licence"], "pod": {"nodeSelector": {"pool": "solvers"}}}
    resource = parse_cluster(table, Path()).resource("study")
    crd = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml"
    definition = yaml.load(crd.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    jsonschema.Draft4Validator(schema).validate(resource)
    assert resource["spec"].keys() <= schema["properties"]["spec"]["properties"].keys()
    for role in ("scheduler", "worker"):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": role}, "spec": resource["spec"][role]["spec"]}
        validate(pod, "1.33", strict=True)
        assert pod["spec"]["nodeSelector"] == {"pool": "solvers"}

    (worker,) = resource["spec"]["worker"]["spec"]["containers"]
    assert resource["spec"]["worker"]["replicas"] == 3
    assert worker["resources"]["limits"] == {"cpu": "4", "memory": str(2**30)}
    assert worker["envFrom"] == [{"secretRef": {"name": "licence"}}]
    assert main.make_context("worker", worker["args"][2:]).params["nthreads"] == 4


def test_workers_get_their_gpus_and_volumes_and_the_scheduler_gets_none():
    volumes = {"/meshes": "meshes", "/scratch": {"emptyDir": {}}}
    table = TABLE | {"ranks": 2, "gpus": 2, "volumes": volumes, "pod": {"volumes": [{"name": "own", "emptyDir": {}}]}}
    specs = parse_cluster(table, Path()).resource("study")["spec"]
    pod = specs["worker"]["spec"]
    validate({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "worker"}, "spec": pod}, "1.33", strict=True)
    (worker,), sources = pod["containers"], {volume.pop("name"): volume for volume in pod["volumes"][1:]}
    assert worker["resources"]["limits"] == {"cpu": "8", "memory": str(2**30), "nvidia.com/gpu": "4"}
    assert {"name": "CUDA_VISIBLE_DEVICES", "value": "0,1,2,3"} in worker["env"]
    assert {mount["mountPath"]: sources[mount["name"]] for mount in worker["volumeMounts"]} == {
        "/dev/shm": {"emptyDir": {"medium": "Memory"}},
        "/meshes": {"persistentVolumeClaim": {"claimName": "meshes"}},
        "/scratch": {"emptyDir": {}},
    }
    assert not [word for word in ("gpu", "CUDA", "meshes") if word in json.dumps(specs["scheduler"])]
    amd = parse_cluster(table | {"gpu_resource": "amd.com/gpu"}, Path()).resource("study")["spec"]["worker"]
    assert amd["spec"]["containers"][0]["resources"]["limits"]["amd.com/gpu"] == "4"


def test_forwarded_ports_admit_only_the_owner_and_close_with_the_cluster(api, plain_dask, stranger, until, tmp_path):
    plain_dask.scheduler()
    plain_dask.worker(threads=4)
    identity = json.loads(plain_dask.file.read_text())
    api.service, api.dashboard = "ClusterIP", identity["services"]["dashboard"]
    api.port = int(plain_dask.address.rpartition(":")[2])
    outside = dask.config.set({"kubernetes.port-forward-cluster-ip": True})
    with outside, connect(parse_cluster(TABLE | {"timeout": 60}, tmp_path), tmp_path) as pool:
        ports = [urlsplit(address).port for address in (pool.cluster.address, pool.dashboard)]
        assert not {api.port, api.dashboard} & set(ports)
        assert until(lambda: sum(pool.slots(1).values())) == 2
        assert httpx.get(f"http://127.0.0.1:{ports[1]}/health", timeout=60).text == "ok"
        for port in ports:
            assert "403" in stranger(f"print(socket.create_connection(('127.0.0.1', {port})).recv(99))").stdout
    for port in ports:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))


def test_a_cluster_is_created_used_and_deleted_within_the_rights_of_the_manifests(api, plain_dask, until, tmp_path):
    plain_dask.scheduler()
    plain_dask.worker(threads=4)
    api.port = int(plain_dask.address.rpartition(":")[2])
    with connect(parse_cluster(TABLE, tmp_path), tmp_path) as pool:
        assert api.exists
        assert (api.created["metadata"]["namespace"], pool.planned, pool.outlives) == ("studies", 6, False)
        assert until(lambda: sum(pool.slots(1).values())) == 2
        pool.want(0, ())
        until(lambda: any(pool.client.has_what().values()))
    assert not api.exists

    (role,) = (item for item in yaml.safe_load_all(ROLE.read_text()) if item["kind"] == "Role")
    assert api.calls <= {(kind, verb) for r in role["rules"] for kind in r["resources"] for verb in r["verbs"]}


@pytest.mark.slow
def test_without_an_operator_the_wait_is_bounded_and_nothing_is_left(api, tmp_path):
    cluster = parse_cluster(TABLE | {"timeout": 3}, tmp_path)
    with pytest.raises(StudyError, match="Dask operator runs there"), connect(cluster, tmp_path):
        pass
    assert not api.exists


def test_an_api_server_that_is_down_gives_an_error(api, tmp_path):
    api.shutdown()
    api.server_close()
    cluster = parse_cluster(TABLE | {"timeout": 1}, tmp_path)
    with pytest.raises(StudyError, match="kubectl reaches the cluster"), connect(cluster, tmp_path):
        pass
