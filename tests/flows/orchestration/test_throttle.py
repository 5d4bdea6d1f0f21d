"""Status 429, from a limiter in front of a real server."""

import itertools
import json
import os
import time
from email.utils import formatdate

import httpx
import pytest

from surrogate_flows.store import read_store

EVALUATIONS = {"name": {"like_": "evaluation"}}
NO_TIME_OUT = """
import sys
if sys.orig_argv[-2:] == ["run", "bowl.toml"]:
    from surrogate_flows.orchestration import supervisor
    supervisor.STAND_IN_ANYWAY = 1e9
"""
"""The driver must go on because it has noticed the limit, and not because the flows were slow."""


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "7"}, 7),
        ({"Retry-After": "Wed, 21 Oct 2015 07:28:30 GMT", "Date": "Wed, 21 Oct 2015 07:28:00 GMT"}, 30),
        ({"Retry-After": "Wed Oct 21 07:28:30 2015", "Date": "Wednesday, 21-Oct-15 07:28:00 GMT"}, 30),
        *(({"Retry-After": text}, None) for text in ("Wed, 21 Oct 2015 07:28:30 GMT", "0", "-1", "nan", "soon", "")),
    ],
)
def test_retry_after_is_seconds_or_a_date(headers, seconds):
    from surrogate_flows.orchestration.throttle import retry_after

    assert retry_after(httpx.Headers(headers)) == seconds


def test_a_patient_client_backs_off_for_as_long_as_it_takes_and_keeps_its_credentials(monkeypatch):
    from surrogate_flows.orchestration.throttle import Throttle

    def answer(request):
        return httpx.Response(429 if len(slept) < 30 else 200, text=request.headers["Authorization"])

    slept, throttle = [], Throttle()
    monkeypatch.setattr("surrogate_flows.orchestration.throttle.time.sleep", slept.append)
    with httpx.Client(transport=httpx.MockTransport(answer), **throttle.patient()) as client:
        assert client.get("http://me:pw@127.0.0.1/").text == "Basic bWU6cHc="
    assert slept == [1, 2, 4, 8, 16, 32] + [60] * 24
    assert not throttle.holds_flows


def test_a_throttled_study_keeps_its_slots_busy_sees_a_cancel_and_reports_everything(
    surrogate, bowl, until, relay, prefect_api, ask_prefect, tmp_path
):
    def limit(heard):
        if heard.target == "/api/events":
            return {"Retry-After": formatdate(time.time() + 4, usegmt=True)}
        if heard.target.startswith("/api/artifacts"):
            return {"Retry-After": 3}
        if heard.target in ("/api/logs/", "/api/flow_runs/", "/api/task_runs/"):
            return {}

    def refused(route):
        return [heard.time for heard in limiter.heard if heard.refused and heard.target.startswith(route)]

    def study_run():
        return bowl.store.exists() and (runs := read_store(bowl.store).runs) and runs[-1].get("flow_run")

    def states():
        runs = [run["id"] for run in ask_prefect("flow_runs", flow_runs={"parent_flow_run_id": {"any_": [id]}})]
        found = ask_prefect("task_runs", flow_runs={"id": {"any_": [id, *runs]}}, task_runs=EVALUATIONS)
        return sorted(run["state_name"] for run in found)

    limiter = relay(prefect_api)
    surrogate.env["PREFECT_API_URL"] = f"{limiter.url}/api"
    surrogate.env["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    (tmp_path / "sitecustomize.py").write_text(NO_TIME_OUT)
    bowl.write(9, body="assert id != 2")
    bowl.hold_from(0)
    driver = surrogate.start("run", "bowl.toml")
    id = until(study_run)
    until(bowl.launches)
    limiter.limit = limit
    bowl.hold_from(6)
    until(lambda: len(bowl.launches()) == 7 and min(len(refused(r)) for r in ("/api/events", "/api/artifacts")) > 1)

    cancel = {"state": {"type": "CANCELLING"}, "force": True}
    httpx.post(f"{prefect_api}/flow_runs/{id}/set_state", json=cancel, timeout=60).raise_for_status()
    simulator = bowl.process(6)
    until(lambda: not simulator.is_running())
    limiter.limit = lambda heard: None
    assert "does not answer" not in surrogate.finish(driver, expect=130).stderr
    for route in ("/api/events", "/api/artifacts"):
        assert all(later - earlier >= 2.9 for earlier, later in itertools.pairwise(refused(route)))
    until(lambda: states() == ["Cancelled", *["Completed"] * 5, "Failed"])
    logs = [log["message"] for log in ask_prefect("logs", logs={"level": {"ge_": 40}, "flow_run_id": {"any_": [id]}})]
    assert len([line for line in logs if line.startswith("Evaluation 2 failed")]) == 1


def test_prefect_cloud_gets_a_backlog_in_small_requests_and_at_its_pace(relay, prefect_api, monkeypatch):
    from types import SimpleNamespace

    from prefect.settings import temporary_settings

    from surrogate_flows.orchestration import reporter, throttle
    from surrogate_flows.orchestration.server import Server

    assert throttle.CLOUD.items * 60 / throttle.CLOUD.turn < 2000
    limiter = relay(prefect_api)
    monkeypatch.setattr("surrogate_flows.orchestration.server.CLOUD", throttle.Pace(0.05, items=throttle.CLOUD.items))
    monkeypatch.setattr(reporter.Artifacts, "publish", lambda *_: None)
    with temporary_settings({"cloud.api_url": limiter.url}):
        server = Server(f"{limiter.url}/api", "")
    sender = reporter.Reporter(SimpleNamespace(stored=SimpleNamespace(name="s", runs=[]), tell=print), server)
    for number in range(120):
        sender.tell(f"{number} " + "\N{ROCKET}" * (10**6 if number < 20 else 0))
    sender.study_run = "00000000-0000-0000-0000-000000000000"
    sender.close(lambda: True)
    bodies = [heard.body for heard in limiter.heard if heard.target == "/api/logs/"]
    assert [int(log["message"].split()[0]) for body in bodies for log in json.loads(body)] == list(range(120))
    assert max(map(len, bodies)) < 5 << 20
    assert max(len(json.loads(body)) for body in bodies) == throttle.CLOUD.items
