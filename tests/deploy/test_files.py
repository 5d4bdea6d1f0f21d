"""The files of deploy/ agree with each other and with the product. No container is built or run."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_the_image_has_all_that_the_package_is_built_from_and_does_not_run_as_root():
    lines = re.findall(r"^COPY (?:--chmod=\d+ )?([^-].*)", DOCKERFILE, re.M)
    copied = {path for line in lines for path in shlex.split(line)[:-1]}
    needed = {"pyproject.toml", PROJECT["project"]["readme"], *PROJECT["tool"]["setuptools"]["package-dir"].values()}
    assert copied == needed | {f"deploy/image/{path.name}" for path in ROOT.glob("deploy/image/*.py")}
    admitted = re.findall(r"^!(.*)", (ROOT / "deploy/Dockerfile.dockerignore").read_text(), re.M)
    assert set(admitted) == needed | {"deploy/image"}
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.M) == ["1000:1000"]


def test_the_image_installs_the_dependencies_with_those_for_s3_and_kubernetes():
    extras = re.search(r"requirements.py /source/pyproject.toml (.*) >", DOCKERFILE)[1].split()
    command = [sys.executable, "deploy/image/requirements.py", "pyproject.toml", *extras]
    project, optional = PROJECT["project"], PROJECT["project"]["optional-dependencies"]
    expected = [*project["dependencies"], *optional["s3"], *optional["kubernetes"]]
    assert set(subprocess.check_output(command, cwd=ROOT, text=True).splitlines()) == set(expected)


def test_every_prefect_setting_exists():
    from prefect.settings import Settings
    from prefect.settings.legacy import _get_valid_setting_names

    texts = [DOCKERFILE, *(path.read_text() for path in [ROOT / "deploy/compose.yaml", *ROOT.glob("k8s/*.yaml")])]
    used = {name for text in texts for name in re.findall(r"^[^#$\n]*?\b(PREFECT_\w+)", text, re.M)}
    assert len(used) > 10
    assert used <= _get_valid_setting_names(Settings)


def test_compose_publishes_only_web_pages_on_loopback_and_has_no_default_password():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert published == ["127.0.0.1:${UI_PORT:-4200}:4200", "127.0.0.1:${DASHBOARD_PORT:-8787}:8788"]
    for service in SERVICES.values():
        for key, value in service.get("environment", {}).items():
            assert not re.search("PASSWORD|AUTH|SECRET", key) or value is None or re.match(r"\$\{\w+:\?", value)


def test_every_dask_process_loads_the_gate_and_every_service_of_ours_runs_as_the_owner():
    gate = "/opt/surrogate/dask_gate.py"
    assert {f"--preload={gate}", "--dashboard-address=127.0.0.1:8787"} <= set(SERVICES["dask-scheduler"]["command"])
    assert {f"--preload={gate}", f"--preload-nanny={gate}"} <= set(SERVICES["dask-worker"]["command"])
    users = {service.get("user") for name, service in SERVICES.items() if name != "postgres"}
    assert users == {"${STUDIES_OWNER:-1000:1000}"}


def test_a_service_shares_a_network_with_those_it_calls_and_waits_for_them():
    calls = {
        "prefect-server": {"postgres"},
        "prefect-worker": {"prefect-server", "dask-scheduler"},
        "dask-worker": {"dask-scheduler"},
    }
    for name, others in calls.items():
        assert SERVICES[name]["depends_on"].keys() == others
        for other in others:
            assert "healthcheck" in SERVICES[other]
            assert set(SERVICES[name]["networks"]) & set(SERVICES[other]["networks"])
    for other in ("postgres", "prefect-server"):
        assert not set(SERVICES["dask-worker"]["networks"]) & set(SERVICES[other]["networks"])


def test_prefect_yaml_names_the_flow_its_parameters_and_the_pool_of_the_worker():
    from prefect.flows import load_flow_from_entrypoint

    (entry,) = yaml.safe_load((ROOT / "deploy/prefect.yaml").read_text())["deployments"]
    flow = load_flow_from_entrypoint(entry["entrypoint"], use_placeholder_flow=False)
    assert set(flow.parameters.required) <= entry["parameters"].keys() <= flow.parameters.properties.keys()
    assert f"--pool {entry['work_pool']['name']} " in shlex.join(SERVICES["prefect-worker"]["command"])
    assert entry["concurrency_limit"]["limit"] == 1
