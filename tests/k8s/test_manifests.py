"""The rendered manifests are valid, and agree with each other and with the product. No cluster is involved."""

import os
import re
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import pytest
import yaml
from kubernetes_validate import validate

from surrogate_flows.clusters import parse_cluster

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def objects():
    kubectl = Path(sysconfig.get_path("scripts"), "kubectl")
    environment = os.environ | {"KUBECONFIG": os.devnull}
    return list(yaml.safe_load_all(subprocess.check_output([kubectl, "kustomize", ROOT / "k8s"], env=environment)))


@pytest.fixture(scope="module")
def of(objects):
    return lambda *kinds: {item["metadata"]["name"]: item for item in objects if item["kind"] in kinds}


@pytest.fixture(scope="module")
def pods(of):
    return {name: item["spec"]["template"] for name, item in of("Deployment", "StatefulSet").items()}


def container(pod):
    (only,) = pod["spec"]["containers"]
    return only


def ports(pod):
    return {port["name"]: port["containerPort"] for port in container(pod)["ports"]}


def environment(pod):
    return {entry["name"]: entry.get("value", entry.get("valueFrom")) for entry in container(pod).get("env", ())}


def selected(selector, pods):
    keys = {expression["key"] for expression in selector.get("matchExpressions", ())}
    labels = {name: pod["metadata"]["labels"] for name, pod in pods.items()}
    return {n for n, own in labels.items() if selector.get("matchLabels", {}).items() <= own.items() and keys <= {*own}}


def admitted(of, pods, target, port):
    """The pods of the namespace that the policies let through to a port."""
    policies = [item["spec"] for item in of("NetworkPolicy").values()]
    policies = [policy for policy in policies if target in selected(policy["podSelector"], pods)]
    rules = [rule for policy in policies for rule in policy.get("ingress", ())]
    rules = [rule for rule in rules if port in [entry["port"] for entry in rule.get("ports", [{"port": port}])]]
    peers = [peer["podSelector"] for rule in rules for peer in rule["from"] if "podSelector" in peer]
    return {name for peer in peers for name in selected(peer, pods)} if policies else set(pods)


def test_every_object_is_strictly_valid_and_every_file_is_used(objects):
    for item in objects:
        validate(item, "1.33", strict=True)
    listed = re.findall(r"[\w-]+\.yaml", (ROOT / "k8s/kustomization.yaml").read_text())
    assert {path.name for path in (ROOT / "k8s").glob("*.yaml")} == {*listed, "kustomization.yaml"}
    assert {item["metadata"].get("namespace", item["metadata"]["name"]) for item in objects} == {"surrogate-flows"}


def test_each_selector_picks_its_own_pod_and_each_service_one_of_its_ports(of, pods):
    assert set(pods) == {"postgres", "prefect-server", "prefect-worker", "dask-scheduler", "dask-worker"}
    for name, workload in of("Deployment", "StatefulSet").items():
        assert selected(workload["spec"]["selector"], pods) == {name}
    for name, service in of("Service").items():
        assert selected({"matchLabels": service["spec"]["selector"]}, pods) == {name}
        assert "type" not in service["spec"]
        assert all(ports(pods[name])[port["targetPort"]] == port["port"] for port in service["spec"]["ports"])


def test_every_pod_has_probes_limits_its_volumes_and_no_privileges(of, pods):
    for name, pod in pods.items():
        box, spec = container(pod), pod["spec"]
        for probe in (box["startupProbe"], box["readinessProbe"], box["livenessProbe"]):
            assert "exec" in probe or (probe.get("httpGet") or probe["tcpSocket"])["port"] in ports(pod)
        assert box["resources"]["limits"].keys() == box["resources"]["requests"].keys() == {"cpu", "memory"}
        assert spec["securityContext"]["runAsNonRoot"]
        assert not box["securityContext"]["allowPrivilegeEscalation"]
        assert spec.get("automountServiceAccountToken", True) == (name == "prefect-worker")
        claims = [v["persistentVolumeClaim"]["claimName"] for v in spec["volumes"] if "persistentVolumeClaim" in v]
        assert set(claims) <= of("PersistentVolumeClaim").keys()
        templates = of("Deployment", "StatefulSet")[name]["spec"].get("volumeClaimTemplates", [])
        volumes = {volume["name"] for volume in [*spec["volumes"], *(claim["metadata"] for claim in templates)]}
        assert {mount["name"] for mount in box["volumeMounts"]} == volumes


def test_dask_accepts_its_commands_and_listens_on_the_declared_ports(pods):
    from distributed.cli import dask_scheduler, dask_worker

    def options(module, name):
        arguments = container(pods[name])["args"]
        assert arguments[:2] == name.split("-")
        return module.main.make_context(name, arguments[2:]).params

    scheduler, worker = options(dask_scheduler, "dask-scheduler"), options(dask_worker, "dask-worker")
    assert ports(pods["dask-scheduler"])["comm"] == int(scheduler["port"])
    assert ports(pods["dask-worker"])["comm"] == int(worker["worker_port"])
    for name, found in (("dask-scheduler", scheduler), ("dask-worker", worker)):
        assert found["dashboard_address"] == f"0.0.0.0:{ports(pods[name])['dashboard']}"
    assert worker["scheduler"] == f"tcp://dask-scheduler:{scheduler['port']}"
    assert worker["nthreads"] == int(container(pods["dask-worker"])["resources"]["limits"]["cpu"])
    assert f'address = "{worker["scheduler"]}"' in (ROOT / "docs/containers.md").read_text()
    parse_cluster({"kind": "scheduler", "address": worker["scheduler"]}, ROOT)


def test_prefect_and_postgres_are_set_up_as_in_the_compose_file_at_the_declared_ports(pods):
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    # Only under Compose is the dashboard published, a port chosen, or a proxy handed out by the engine.
    del services["dask-scheduler"]["environment"]["DASHBOARD_AUTH"]
    settings = services["prefect-worker"]["environment"]
    del settings["no_proxy"]
    settings["PREFECT_UI_URL"] = settings["PREFECT_UI_URL"].replace("${UI_PORT:-4200}", "4200")
    for name, service in services.items():
        assert container(pods[name])["image"] == service["image"]
        for key, value in service.get("environment", {}).items():
            if value is not None:
                found = environment(pods[name])[key]
                assert "secretKeyRef" in found if value.startswith("${") else found == value
    assert container(pods["prefect-server"])["args"] == services["prefect-server"]["command"]
    assert container(pods["prefect-worker"])["args"] == [*services["prefect-worker"]["command"], "--with-healthcheck"]
    assert container(pods["prefect-worker"])["command"] == services["prefect-worker"]["entrypoint"]
    started = container(pods["prefect-worker"])["startupProbe"]["exec"]["command"]
    assert ["CMD", *started] == services["prefect-worker"]["healthcheck"]["test"]

    server, worker, http = environment(pods["prefect-server"]), environment(pods["prefect-worker"]), 4200
    assert ports(pods["prefect-server"])["http"] == int(container(pods["prefect-server"])["args"][-1]) == http
    assert worker["PREFECT_API_URL"] == f"http://prefect-server:{http}/api"
    assert int(worker["PREFECT_WORKER_WEBSERVER_PORT"]) == ports(pods["prefect-worker"])["health"]
    assert int(server["PREFECT_SERVER_DATABASE_PORT"]) == ports(pods[server["PREFECT_SERVER_DATABASE_HOST"]])["sql"]
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert container(pods["dask-worker"])["image"] == f"surrogate-flows:{version}"


def test_credentials_come_from_secrets_that_the_docs_create_and_that_have_no_default(of, pods):
    assert not of("Secret")
    server, docs = environment(pods["prefect-server"]), (ROOT / "docs/containers.md").read_text()
    assert server["PREFECT_SERVER_DATABASE_PASSWORD"] == environment(pods["postgres"])["POSTGRES_PASSWORD"]
    assert server["PREFECT_SERVER_API_AUTH_STRING"] == environment(pods["prefect-worker"])["PREFECT_API_AUTH_STRING"]
    for key in ("PREFECT_SERVER_DATABASE_PASSWORD", "PREFECT_SERVER_API_AUTH_STRING"):
        reference = server[key]["secretKeyRef"]
        assert "optional" not in reference
        assert f"create secret generic {reference['name']} --from-literal={reference['key']}=" in docs


def test_each_port_is_open_to_those_that_need_it_and_to_no_other(of, pods):
    resource = parse_cluster({"kind": "kubernetes", "image": "study:1"}, ROOT).resource("study")
    study = {"metadata": {"labels": resource["spec"]["scheduler"]["service"]["selector"]}}
    everyone = pods | {"study": study, "stranger": {"metadata": {"labels": {}}}}
    found = {(name, port): admitted(of, everyone, name, port) for name in pods for port in ports(pods[name]).values()}
    assert {place: names for place, names in found.items() if names} == {
        ("dask-scheduler", 8786): {"prefect-worker", "dask-worker"},
        ("dask-worker", 8789): {"dask-scheduler"},
        ("prefect-server", 4200): {"prefect-worker"},
        ("postgres", 5432): {"prefect-server"},
    }
    assert admitted(of, everyone, "study", 8786) == {"study", "prefect-worker"}


def test_the_worker_may_change_nothing_but_dask_clusters_in_its_namespace(of, pods):
    assert not of("ClusterRole", "ClusterRoleBinding")
    (binding,) = of("RoleBinding").values()
    account = pods["prefect-worker"]["spec"]["serviceAccountName"]
    assert [subject["name"] for subject in binding["subjects"]] == list(of("ServiceAccount")) == [account]
    for rule in of("Role")[binding["roleRef"]["name"]]["rules"]:
        assert not {"*", "secrets"} & {*rule["resources"], *rule["verbs"]}
        assert set(rule["verbs"]) <= {"get", "list"} or rule["resources"] == ["daskclusters"]
