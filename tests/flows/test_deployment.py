"""Deployments, with a real Prefect server and a real process worker."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
import uuid
from datetime import UTC, datetime

import httpx
import psutil
import pytest

from surrogate_core.base.errors import InputError
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.studyfile import load
from surrogate_flows.system.errors import StudyError

EARLIEST = "EXPECTED_START_TIME_ASC"
SECRET = "hush-0123456789"
STUDY = """
name = "{name}"
budget = 5
strategy = "sobol"
variables.x = {{ lower = 0, upper = 1 }}
outputs.y = {{ goal = "minimize" }}
simulator.python = "model.py:simulate"
cluster.workers = 1
"""
MODEL = """
import os, pathlib, time

def simulate(x):
    folder = pathlib.Path({folder!r})
    with open(folder / "launches", "a") as launches:
        print(os.getpid(), file=launches)
    while (folder / "hold").exists() and len((folder / "launches").read_text().split()) > 3:
        time.sleep(0.1)
    return {{"y": x["x"]}}
"""


def due_now():
    """The state that spares a scheduled run the wait for its hour."""
    return {"type": "SCHEDULED", "state_details": {"scheduled_time": datetime.now(UTC).isoformat()}}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.format(folder=str(tmp_path)))
    (tmp_path / "study.toml").write_text(STUDY.format(name=f"nightly-{uuid.uuid4().hex[:6]}"))
    return tmp_path / "study.toml"


@pytest.fixture
def api(prefect_api):
    """Prefect's own client, which tries again when the server's SQLite is busy."""
    from prefect.client.orchestration import SyncPrefectClient

    with SyncPrefectClient(prefect_api) as client:
        yield lambda path, method="POST", **body: client.request(method, path, json=body).json()


@pytest.fixture
def pool(api, prefect_api):
    name = api("/work_pools/", name=f"pool-{uuid.uuid4().hex[:6]}", type="process")["name"]
    yield name
    for deployment in api("/deployments/filter", work_pools={"name": {"any_": [name]}}):
        httpx.delete(f"{prefect_api}/deployments/{deployment['id']}", timeout=60)


@pytest.fixture
def worker(pool, prefect_api, tmp_path):
    settings = {"PREFECT_API_URL": prefect_api, "PREFECT_WORKER_QUERY_SECONDS": "1", "AWS_SECRET_ACCESS_KEY": SECRET}
    with open(tmp_path / "worker.log", "w") as log:
        command = [sys.executable, "-m", "prefect", "worker", "start", "--pool", pool]
        process = psutil.Popen(command, env=os.environ | settings, stdout=log, stderr=log, stdin=subprocess.DEVNULL)
    yield process
    for each in [*process.children(recursive=True), process]:
        each.kill()
    process.wait()


@pytest.fixture
def deploy(prefect_api, study, pool):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from surrogate_flows.deployment import deploy

    def call(api=prefect_api, **changes):
        options = {"study": str(study), "pool": pool, "name": None, "cron": None, "timezone": "UTC", "store": None}
        with temporary_settings({PREFECT_API_URL: api}):
            return deploy(**options | changes)

    return call


def test_runs_continue_one_store_never_overlap_and_can_be_cancelled(surrogate, study, pool, worker, api, until):
    def ended(run):
        state = api(f"/flow_runs/{run['id']}", "GET")["state"]
        return state if state["type"] in ("COMPLETED", "CANCELLED", "FAILED", "CRASHED") else None

    def start(**parameters):
        return api(f"/deployments/{id}/create_flow_run", parameters=parameters)

    def launches():
        return (study.parent / "launches").read_text().split()

    def statuses():
        return [row.status for row in read_store(load(study).store()).rows]

    hour = (datetime.now(UTC).hour + 12) % 24
    name = surrogate("deploy", study.name, "--pool", pool, "--cron", f"7 {hour} * * *", "--max-evaluations", 2).stdout
    id = api(f"/deployments/name/{name.strip()}", "GET")["id"]
    (first,) = until(lambda: api("/flow_runs/filter", deployments={"id": {"any_": [id]}}, limit=1, sort=EARLIEST))
    assert first["auto_scheduled"]
    assert f"T{hour:02}:07" in first["expected_start_time"]
    api(f"/flow_runs/{first['id']}/set_state", state=due_now(), force=True)
    assert until(lambda: ended(first))["message"].startswith("Paused: this run's evaluations are done. 2 evaluations")
    assert statuses() == ["done"] * 2

    (study.parent / "hold").touch()
    second = start()
    until(lambda: len(launches()) == 4)
    overlapping = start()
    assert until(lambda: ended(overlapping))["type"] == "CANCELLED"
    assert not ended(second)
    api(f"/flow_runs/{second['id']}/set_state", state={"type": "CANCELLING"})
    assert until(lambda: ended(second))["type"] == "CANCELLED"
    until(lambda: not worker.children() and not psutil.pid_exists(int(launches()[-1])))
    assert statuses() == ["done"] * 3 + ["pending"]

    (study.parent / "hold").unlink()
    third = start(max_evaluations=None, max_time="1h")
    assert until(lambda: ended(third))["message"].startswith("Finished")
    assert statuses() == ["done"] * 5
    assert len(launches()) == 6
    assert api("/flow_runs/filter", flow_runs={"parent_flow_run_id": {"any_": [third["id"]]}})

    shown = [api(f"/{kind}/filter") for kind in ("deployments", "flow_runs", "task_runs", "logs", "artifacts")]
    assert SECRET not in json.dumps(shown)
    assert not [path for path in study.parent.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]


def test_the_parameters_make_a_form_and_deploying_again_replaces_them(deploy, api, study):
    name = deploy(cron="0 20 * * 1-5", timezone="Europe/Berlin", max_time="8h").name
    found = api(f"/deployments/name/{name}", "GET")
    assert found["parameters"] == {"study": str(study), "store": load(study).store(), "max_time": "8h"}
    assert [entry["schedule"]["timezone"] for entry in found["schedules"]] == ["Europe/Berlin"]
    fields = found["parameter_openapi_schema"]["properties"]
    assert fields["max_evaluations"]["title"] == "Evaluations in this run"
    assert all(field["description"] for field in fields.values())
    with pytest.raises(httpx.HTTPStatusError):
        api(f"/deployments/{found['id']}/create_flow_run", parameters={"max_evaluations": 0})

    deploy(store="s3://bucket/study.zarr")
    again = api(f"/deployments/name/{name}", "GET")
    assert (again["id"], again["schedules"]) == (found["id"], [])
    assert again["parameters"] == {"study": str(study), "store": "s3://bucket/study.zarr"}

    twin = study.with_name("twin.toml")
    twin.write_text(study.read_text())
    with pytest.raises(InputError, match="is the deployment of"):
        deploy(study=str(twin))
    assert deploy(study=str(twin), name=f"{found['name']} 50%").name == f"{name} 50-"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pool": "absent"}, "prefect work-pool create absent --type process"),
        ({"cron": "nightly"}, "--cron"),
        ({"cron": "0 20 * * *", "timezone": "Europe/Berln"}, "Europe/Berlin"),
        ({"max_time": "all night"}, "--max-time"),
        ({"workers": 0}, "--workers"),
        ({"store": f"s3://key:{SECRET}@bucket/study.zarr"}, "through its environment"),
        ({"store": f"s3://key:a/{SECRET}@bucket/study.zarr"}, "through its environment"),
        ({"api": None}, "PREFECT_API_URL"),
    ],
)
def test_bad_input_registers_nothing(deploy, api, pool, changes, message):
    with pytest.raises(InputError, match=message) as caught:
        deploy(**changes)
    assert SECRET not in str(caught.value)
    assert not api("/deployments/filter", work_pools={"name": {"any_": [pool]}})


def test_a_container_pool_is_taken_once_it_mounts_the_study(deploy, api, study):
    def template(*volumes):
        variables = {"properties": {"volumes": {"type": "array", "default": volumes}}}
        return {"job_configuration": {"volumes": "{{ volumes }}"}, "variables": variables}

    pool = api("/work_pools/", name=f"docker-{uuid.uuid4().hex[:6]}", type="docker", base_job_template=template())
    with pytest.raises(InputError, match=f'add "{study.parent}:{study.parent}" to its volumes'):
        deploy(pool=pool["name"])
    assert not api("/deployments/filter", work_pools={"name": {"any_": [pool["name"]]}})
    mounting = template(f"{study.parent}:{study.parent}")
    pool = api("/work_pools/", name=f"{pool['name']}-mounting", type="docker", base_job_template=mounting)
    assert api(f"/deployments/name/{deploy(pool=pool['name']).name}", "GET")["work_pool_name"] == pool["name"]


def test_a_server_that_is_down_gives_an_error(deploy, monkeypatch):
    monkeypatch.setattr("surrogate_flows.orchestration.server.Server.patience", 0.0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(StudyError, match="cannot be used"):
            deploy(api=f"http://127.0.0.1:{closed.getsockname()[1]}/api")


def test_a_run_skips_a_store_in_use_returns_at_once_from_a_finished_one_and_fails_on_a_bad_file(study, prefect_api):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from surrogate_flows.deployment import continue_study

    def run(path=study):
        with temporary_settings({PREFECT_API_URL: prefect_api}):
            return continue_study(str(path), return_state=True)

    with open_writer(load(study).store(), load(study)) as writer:
        assert run().name == "Skipped"
        engine = writer.stored.study()
        writer.commit([engine.tell(row.id, {"y": 1.0}) for row in engine.ask(5)], engine.iterations)
    assert run().message.startswith("Finished")
    assert not read_store(load(study).store()).runs
    failed = run(study.with_name("absent.toml"))
    assert failed.is_failed()
    assert "absent.toml" in failed.message


def test_a_lost_concurrency_lease_does_not_end_the_simulators(study, monkeypatch):
    from prefect._internal.concurrency.cancellation import CancelledError, WatcherThreadCancelScope

    from surrogate_flows import deployment

    def drive(*_, **__):
        threading.Thread(target=lease.cancel).start()
        for _ in range(20):
            time.sleep(0.01)
        driven.append(True)

    driven = []
    monkeypatch.setattr(deployment, "drive", drive)
    monkeypatch.setattr(deployment, "_outcome", str)
    with contextlib.suppress(CancelledError), WatcherThreadCancelScope() as lease:
        deployment.continue_study.fn(str(study))
        for _ in range(1000):
            time.sleep(0.01)
    assert driven


def test_a_run_needs_none_of_prefects_internals(study, monkeypatch):
    from surrogate_flows import deployment
    from surrogate_flows.orchestration import internals

    driven = []
    monkeypatch.setattr(deployment, "drive", lambda *_, **__: driven.append(internals.drain(1)))
    monkeypatch.setattr(deployment, "_outcome", str)
    monkeypatch.delattr("prefect._internal.concurrency.cancellation.shield")
    monkeypatch.delattr("prefect.logging.handlers.APILogWorker")
    monkeypatch.setitem(sys.modules, "prefect.events.worker", None)
    assert deployment.continue_study.fn(str(study)).is_completed()
    assert driven
