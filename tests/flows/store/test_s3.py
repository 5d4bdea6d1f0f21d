"""Stores at URLs: moto's S3 server, and a file system with real folders."""

import os
import socket
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import fsspec
import fsspec.config
import httpx
import numpy as np
import pytest
import xarray
from moto.server import create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError
from surrogate_flows import open_dataset
from surrogate_flows.store import claim, journal, read_store
from surrogate_flows.store.claim import Claim, ClaimLost, StoreHeld
from surrogate_flows.store.files import open_files
from surrogate_flows.system.errors import StudyError

SECRET = "hush/0123456789"


class Silent(WSGIRequestHandler):
    def log(self, *_):
        pass


class Bucket:
    """moto, one request at a time, since its own conditional creation takes no lock. `fault` may answer instead."""

    def __init__(self):
        self.fault, self._lock = None, threading.Lock()
        self._app = create_backend_app("s3")

    def __call__(self, request, respond):
        with self._lock:
            if self.fault and (refusal := self.fault(request)):
                status, code = refusal
                request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
                respond(f"{status} {code}", [("Content-Type", "application/xml")])
                return [f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()]
            return self._app(request, respond)


@pytest.fixture(scope="module")
def moto():
    server = make_server("127.0.0.1", 0, Bucket(), threaded=True, request_handler=Silent)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def bucket(moto, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": SECRET,
        "DEFAULT_REGION": "us-east-1",
        "ENDPOINT_URL": f"http://127.0.0.1:{moto.port}",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    moto.app.fault, moto.app.name = None, f"bucket-{uuid.uuid4().hex[:8]}"
    httpx.put(f"{settings['ENDPOINT_URL']}/{moto.app.name}").raise_for_status()
    return moto.app


@pytest.fixture
def store(bucket, request, tmp_path):
    return f"{getattr(request, 'param', 's3://{0}').format(bucket.name, tmp_path)}/my studies/wing.zarr"


@pytest.fixture
def impatient(monkeypatch):
    """A user's own fsspec settings. fsspec keeps one client for each distinct set of them."""

    def configure(endpoint=None, **limits):
        options = {"endpoint_url": endpoint, "config_kwargs": {"retries": {"total_max_attempts": 1}, **limits}}
        monkeypatch.setitem(fsspec.config.conf, "s3", options)

    return configure


def table(store):
    return xarray.open_zarr(store, storage_options={"use_listings_cache": False}, chunks=None).load()


@pytest.mark.parametrize("store", ["s3://{0}", "local://{1}"], indirect=True)
def test_a_store_at_a_url_is_continued_and_opens_in_xarray(store, writing, advance, monkeypatch):
    monkeypatch.setattr(journal, "SEGMENT", 2)
    for _ in range(2):
        with writing() as writer:
            study = writer.stored.study()
            advance(writer, study, 2)
            advance(writer, study, 2)
    assert read_store(store).rows == writer.stored.rows
    assert any(first < last for first, last in journal.spans(open_files(store)))
    found = table(store)
    assert list(found.eval_status.values[:8]) == ["done"] * 6 + ["pending"] * 2
    assert list(found.mass.values[:6]) == list(found.z.values[:6])
    assert np.isnan(found.mass.values[6:8]).all()
    xarray.testing.assert_identical(open_dataset(store), found)


def test_curves_in_a_bucket_grow_and_shrink(store, writing):
    with writing(outputs={"mass": None, "stress": None, "u": {"over": "t"}}) as writer:
        [row] = writer.stored.study().ask(1)
        for points in (1500, 3):
            curve = Curve.of(range(points), range(points))
            writer.commit([replace(row, outputs={"u": curve}, status="done")])
            assert table(store)["u"].values.tolist() == [list(range(points))]
    assert open_files(store).names("u") == ["c.0.0", "zarr.json"]
    assert read_store(store).rows[0].outputs == {"u": curve}


def test_of_writers_that_start_together_exactly_one_gets_the_store(store, writing):
    def attempt(files):
        start.wait()
        try:
            return Claim(files)
        except StoreHeld:
            return None

    with writing(), pytest.raises(StoreHeld, match=f"process {os.getpid()}"), writing():
        pass
    start = threading.Barrier(4)
    with ThreadPoolExecutor(4) as threads:
        (winner,) = filter(None, threads.map(attempt, [open_files(store) for _ in range(4)]))
    winner.release()


def test_a_writer_whose_claim_lapsed_and_was_taken_writes_nothing_more(store, writing, advance, monkeypatch):
    def overtake():
        with writing() as sleeper:
            with monkeypatch.context() as lapse:
                lapse.setattr(claim, "_holder", lambda *_: None)
                with writing() as successor:
                    advance(successor, successor.stored.study(), 2)
            advance(sleeper, sleeper.stored.study(), 5)

    with pytest.raises(ClaimLost):
        overtake()
    assert len(read_store(store).rows) == 2


@pytest.mark.parametrize("writes", [0, 4])
def test_an_outage_during_a_commit_leaves_the_old_state_or_the_new(store, bucket, writing, advance, writes, impatient):
    def fault(request):
        if request["REQUEST_METHOD"] == "PUT" and "claims" not in request["PATH_INFO"]:
            puts.append(request)
            return (503, "SlowDown") if len(puts) > writes else None

    def interrupted():
        with writing() as writer:
            study = writer.stored.study()
            advance(writer, study, 2)
            bucket.fault = fault
            advance(writer, study, 2)

    puts = []
    impatient(read_timeout=60)
    with pytest.raises(StudyError, match="Nothing in it is lost"):
        interrupted()
    bucket.fault = None
    expected = ["done", "done", "pending", "pending"] if writes else ["pending", "pending"]
    assert [row.status for row in read_store(store).rows] == expected
    seen = table(store)
    assert not np.isnan(seen.mass.values[seen.eval_status.values == "done"]).any()
    with writing():
        assert list(table(store).eval_status.values[: len(expected)]) == expected


def test_other_servers_ways_of_refusing_a_creation_are_understood(store, bucket):
    files, answers = open_files(store), [(409, "ConditionalRequestConflict"), None, (412, "PreconditionFailed")]
    bucket.fault = lambda _: answers.pop(0)
    assert files.create("key", b"first")
    assert not files.create("key", b"second")


def test_a_server_without_conditional_creation_is_refused(store, bucket, writing):
    bucket.fault = lambda request: request.pop("HTTP_IF_NONE_MATCH", None) and None
    with pytest.raises(InputError, match="If-None-Match"), writing():
        pass
    assert open_files(store).names("") == []


def test_a_folder_made_in_the_console_counts_as_empty(store, writing):
    httpx.put(f"{os.environ['AWS_ENDPOINT_URL']}/{store.removeprefix('s3://')}/").raise_for_status()
    with writing() as writer:
        assert writer.stored.rows == []


@pytest.mark.parametrize("store", ["s3://absent"], indirect=True)
def test_a_missing_bucket_is_named_and_not_made(store, writing):
    with pytest.raises(StudyError, match=r"s3://absent/.*bucket does not exist"), writing():
        pass


def test_a_server_that_is_down_or_silent_and_missing_keys_give_errors(store, writing, monkeypatch, impatient):
    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for server, message in [(closed, "Could not connect"), (silent, "timeout")]:
            impatient(f"http://127.0.0.1:{server.getsockname()[1]}", read_timeout=1)
            with pytest.raises(StudyError, match=message), writing():
                pass
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    impatient(read_timeout=59)
    with pytest.raises(StudyError, match="Unable to locate credentials"), writing():
        pass


@pytest.mark.parametrize(
    "url", ["s3://key:hush/1@bucket/a.zarr", "s3://bucket/a.zarr?key=hush", "simplecache::s3://b/a"]
)
def test_a_url_with_credentials_or_a_cache_is_refused_without_repeating_them(bucket, url):
    with pytest.raises(InputError) as caught:
        read_store(url)
    assert "hush" not in str(caught.value)


def test_a_missing_extra_gives_the_install_command(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[s3\]"'):
        read_store(store)


def test_a_study_on_s3_survives_a_killed_driver_and_keeps_its_keys_to_itself(store, surrogate, tmp_path, until):
    (tmp_path / "model.py").write_text(
        "import os, time\n"
        "def simulate(x):\n"
        f"    with open({str(tmp_path / 'launches')!r}, 'a+') as file:\n"
        "        print(x['x'], file=file)\n"
        "        file.seek(0)\n"
        "        time.sleep(600 * (len(file.readlines()) == 3))\n"
        "    return {'y': x['x']}\n"
    )
    (tmp_path / "launches").touch()
    (tmp_path / "wing.toml").write_text(
        'budget = 4\nstrategy = "sobol"\nvariables.x = { lower = 0, upper = 1 }\noutputs.y = { goal = "minimize" }\n'
        'simulator.python = "model.py:simulate"\ncluster.workers = 1\n'
    )
    first = surrogate.start("run", "wing.toml", "--store", store)
    until(lambda: len((tmp_path / "launches").read_text().split()) == 3)
    assert read_store(store).holder.process.pid == first.pid
    first.kill()
    first.wait()
    assert "Unclosed" not in surrogate("run", "wing.toml", "--store", store).stderr

    assert list(table(store).eval_status.values[:4]) == ["done"] * 4
    launches = (tmp_path / "launches").read_text().split()
    assert (len(launches), len(set(launches))) == (5, 4)
    fs = fsspec.filesystem("s3", use_listings_cache=False)
    kept = [*fs.cat(fs.find(store)).values(), repr(read_store(store)).encode()]
    kept += [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in data for data in kept)
