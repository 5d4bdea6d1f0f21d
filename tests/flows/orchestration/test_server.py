import json
import socket

import httpx
import psutil
import pytest

from surrogate_flows import StudyError
from surrogate_flows.orchestration.server import Server
from surrogate_flows.store import read_store


def test_four_studies_share_one_server_outlast_its_outage_and_leave_nothing_behind(
    surrogate, bowl, until, survivors, tmp_path
):
    bowl.write(5)
    bowl.hold_from(0)
    surrogate.env |= {"PREFECT_API_URL": None, "PREFECT_HOME": str(tmp_path / "home")}
    stores = [tmp_path / f"{name}.zarr" for name in "abcd"]
    drivers = [surrogate.start("run", "bowl.toml", "--store", store) for store in stores]
    until(lambda: bowl.launches() == [0] * 4, seconds=300)
    assert sum("server_main" in command for command in survivors()) == 1
    address = json.loads((tmp_path / "home/surrogate-flows/server.json").read_text())
    server, api = psutil.Process(address["pid"]), f"http://127.0.0.1:{address['port']}/api"
    assert {c.laddr.ip for c in server.net_connections() if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert httpx.get(f"{api}/admin/settings", timeout=60).json()["server"]["analytics_enabled"] is False

    server.suspend()
    try:
        bowl.hold_from(4)
        until(lambda: len(bowl.launches()) == 20)
    finally:
        server.kill()
    until(lambda: all("The Prefect server is back" in surrogate.said(driver) for driver in drivers))
    completed = {"task_runs": {"name": {"like_": "evaluation"}, "state": {"type": {"any_": ["COMPLETED"]}}}}
    until(lambda: httpx.post(f"{api}/task_runs/count", json=completed, timeout=60).json() == 16)
    bowl.release()
    for driver, store in zip(drivers, stores, strict=True):
        surrogate.finish(driver)
        assert [row.status for row in read_store(store).rows] == ["done"] * 5
    assert survivors() == []


def test_a_server_that_is_not_there_is_named_without_its_password(monkeypatch):
    monkeypatch.setattr(Server, "patience", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(StudyError, match=f"http://{place}/api cannot be used") as error:
            Server(f"http://me:hunter2@{place}/api", "").wait()
    assert "hunter2" not in str(error.value)
