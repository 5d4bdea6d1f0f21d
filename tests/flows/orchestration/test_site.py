"""The local server on a shared machine: other accounts, a password, a proxy and a home on the network."""

import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import uuid
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from surrogate_flows import StudyError
from surrogate_flows.orchestration.server import Server, prefect_server

PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"
PROXIES = ("http_proxy", "HTTP_PROXY", "https_proxy", "ALL_PROXY")
KNOCK = """
upgrade = {{"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}}
upgrade |= {{"Sec-WebSocket-Key": "c3Vycm9nYXRlLWZsb3dzIQ==", "Sec-WebSocket-Protocol": "prefect"}}
for path, headers in (("/api/admin/version", {{}}), ("/", {{}}), ("/api/events/out", upgrade)):
    connection = http.client.HTTPConnection("127.0.0.1", {port})
    connection.request("GET", path, headers=headers)
    print(connection.getresponse().status)
"""
TAKE = """
for host in ("127.0.0.1", ""):
    for options in ((), (socket.SO_REUSEADDR,), (socket.SO_REUSEADDR, socket.SO_REUSEPORT)):
        with socket.socket() as taker:
            for option in options:
                taker.setsockopt(socket.SOL_SOCKET, option, 1)
            try:
                taker.bind((host, {port}))
                print("taken")
            except OSError:
                print("refused")
"""


def folder_of(api, auth=None):
    return Path(httpx.get(f"{api}/admin/settings", auth=auth, timeout=60).json()["home"])


def test_the_api_the_ui_and_the_websockets_are_the_owners_alone(prefect_api, stranger):
    knock = KNOCK.format(port=urlsplit(prefect_api).port)
    assert stranger(knock).stdout.split() == ["403"] * 3
    owner = subprocess.run([sys.executable, "-c", f"import http.client{knock}"], capture_output=True, check=True)
    assert owner.stdout.split() == [b"200", b"200", b"101"]
    assert folder_of(prefect_api).stat().st_mode & 0o077 == 0


def test_nobody_takes_the_port_of_a_dead_server_from_its_users(stranger, tmp_path, monkeypatch, until):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setattr("surrogate_flows.orchestration.server.PORT", 0)

    def address():
        return json.loads((tmp_path / "surrogate-flows/server.json").read_text())

    with contextlib.ExitStack() as starter:
        starter.enter_context(prefect_server())
        with prefect_server() as server:
            starter.close()
            first = address()
            psutil.Process(first["pid"]).kill()
            until(server.died)
            assert stranger(TAKE.format(port=first["port"])).stdout.split() == ["refused"] * 6
            server.revive()
            psutil.Process(address()["pid"]).kill()
            assert address()["pid"] != first["pid"]
            assert address()["port"] == first["port"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (None, {"server.api.auth_string": "me:b"}, f"without {PASSWORD}"),
        ("me:a", {"server.api.auth_string": "me:b"}, f"with another {PASSWORD}"),
        ("me:a", {}, f"with a {PASSWORD}"),
        ("me:a", {"server.api.auth_string": "me:ü"}, "outside ASCII"),
        ("me:a", {"server.api.auth_string": "me:a"}, None),
        ("me:a", {"api.auth_string": "me:a"}, None),
    ],
)
def test_a_server_in_use_is_joined_only_with_its_own_password(first, second, message, tmp_path, monkeypatch):
    from prefect.settings import temporary_settings

    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setattr("surrogate_flows.orchestration.server.PORT", 0)
    with contextlib.ExitStack() as stack:
        with temporary_settings({"server.api.auth_string": first}):
            running = stack.enter_context(prefect_server())
        address = (tmp_path / "surrogate-flows/server.json").read_text()
        stack.callback(psutil.Process(json.loads(address)["pid"]).kill)
        assert "me:a" not in address
        stack.enter_context(temporary_settings(second))
        with pytest.raises(StudyError, match=message) if message else contextlib.nullcontext(), prefect_server() as own:
            assert (own.api, own.password) == (running.api, "me:a")


@pytest.fixture
def network_home(tmp_path):
    """A folder that is mounted as sshfs is, where this machine allows. Elsewhere the rest is still tested."""
    home, disk = tmp_path / "home", tmp_path / "disk"
    home.mkdir()
    disk.mkdir()
    command = ["bindfs", "--no-allow-other", "-o", "subtype=sshfs", disk, home]
    mounted = shutil.which("bindfs") and subprocess.run(command, check=False).returncode == 0
    yield home
    if mounted:
        subprocess.run([shutil.which("fusermount3") or "fusermount", "-uz", home], check=True)


def test_a_study_runs_with_a_password_a_proxy_and_a_newer_prefects_database_on_a_network_home(
    surrogate, bowl, until, relay, prefect_api, network_home, tmp_path, request
):
    earlier = httpx.post(f"{prefect_api}/flows/", json={"name": uuid.uuid4().hex}, timeout=60).json()
    old, copy = network_home / "surrogate-flows", tmp_path / "copy.db"
    with contextlib.closing(sqlite3.connect(folder_of(prefect_api) / "prefect.db")) as database:
        database.execute("VACUUM INTO ?", [str(copy)])
    with contextlib.closing(sqlite3.connect(copy)) as database:
        database.executescript("UPDATE alembic_version SET version_num = 'f00df00d'; ALTER TABLE log ADD later TEXT")
    old.mkdir(mode=0o755)
    shutil.copy(copy, old / "prefect.db")
    (network_home / "profiles.toml").write_text(f'active = "mine"\n[profiles.mine]\n{PASSWORD} = "me:hush"\n')
    proxy = relay()
    surrogate.env |= {"PREFECT_API_URL": None, "PREFECT_HOME": str(network_home), "no_proxy": None, "NO_PROXY": None}
    surrogate.env |= dict.fromkeys(PROXIES, proxy.url)
    bowl.write(3)
    bowl.hold_from(2)
    driver = surrogate.start("run", "bowl.toml")
    until(lambda: len(bowl.launches()) == 3 or proxy.heard or driver.poll() is not None)
    assert (proxy.heard, driver.poll()) == ([], None), surrogate.said(driver)

    api = surrogate.said(driver).partition("Prefect UI:")[2].split()[0] + "/api"
    assert httpx.post(f"{api}/flows/count", timeout=60).status_code == 401
    folder = folder_of(api, ("me", "hush"))
    if os.path.ismount(network_home):
        assert not folder.is_relative_to(network_home)
        request.addfinalizer(lambda: shutil.rmtree(folder))
        assert [path.name for path in old.iterdir()] == ["prefect.db"]
    assert old.stat().st_mode & 0o077 == folder.stat().st_mode & 0o077 == 0
    with httpx.Client(base_url=api, auth=("me", "hush"), timeout=60) as client:
        assert client.get(f"/flows/{earlier['id']}").json()["name"] == earlier["name"]
        since = {"start_time": {"after_": earlier["created"]}}
        for name in ("coordinate", "evaluation"):  # the first come over Prefect's websocket
            until(lambda: client.post("/task_runs/count", json={"task_runs": since | {"name": {"like_": name}}}).json())  # noqa: B023
        logs = {"logs": {"timestamp": {"after_": earlier["created"]}}}
        until(lambda: "Beginning subflow run" in client.post("/logs/filter", json=logs).text)
    seen = bowl.process(2).environ()
    assert {name: value for name, value in seen.items() if "proxy" in name.lower()} == dict.fromkeys(PROXIES, proxy.url)
    bowl.release()
    surrogate.finish(driver)
    assert (bowl.statuses(), proxy.heard) == (["done"] * 3, [])


def test_a_script_reaches_its_own_server_past_the_proxy_and_keeps_its_environment(bowl, relay, prefect_api, tmp_path):
    proxy = relay()
    bowl.write(2)
    script = "import os, surrogate_flows; old = dict(os.environ); surrogate_flows.run('bowl.toml'); "
    script += "print(set(old.items()) ^ set(os.environ.items()))"
    env = os.environ | dict.fromkeys(PROXIES, proxy.url) | {"no_proxy": "example.org", "all_proxy": "socks://127.0.0.1"}
    env["PREFECT_API_URL"] = prefect_api.replace("127.0.0.1", "localhost")
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.stdout, proxy.heard, bowl.statuses()) == ("set()\n", [], ["done"] * 2), done.stderr


def test_a_remote_server_is_still_reached_through_the_proxy(relay, monkeypatch):
    from surrogate_flows.system import proxies

    proxy = relay()
    proxy.limit = lambda heard: {}
    monkeypatch.setenv("http_proxy", proxy.url)
    with proxies.exempted("http://127.0.0.1:1/api"), proxies.exempted("http://prefect.invalid/api"):
        Server("http://prefect.invalid/api", "").wait()
    assert [urlsplit(heard.target).hostname for heard in proxy.heard] == ["prefect.invalid"]
