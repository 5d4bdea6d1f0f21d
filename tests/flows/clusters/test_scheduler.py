import signal
import socket
import time

import pytest
from distributed import Client, Security

from surrogate_flows.clusters import connect, parse_cluster
from surrogate_flows.system.errors import StudyError


@pytest.fixture
def join(tmp_path):
    return lambda table, client=None: connect(parse_cluster(table, tmp_path), tmp_path, client)


def test_slots_follow_workers_their_threads_and_their_lifetimes(tls_dask, join, until):
    with join(tls_dask.table | {"cores": 2}) as pool:
        assert pool.outlives
        assert pool.slots(1) == {}
        large, _ = tls_dask.worker(threads=5), tls_dask.worker("--lifetime", "1h", threads=2)
        until(lambda: sorted(pool.slots(60).values()) == [1, 2])
        assert sorted(pool.slots(3590).values()) == [0, 2]

        with join(tls_dask.table | {"workers": 1, "slots": 1}) as modest:
            until(lambda: modest.slots(1) and len(modest.workers) == 2)
            assert sorted(modest.slots(1).values()) == [0, 1]

        large.kill()
        until(lambda: list(pool.slots(60).values()) == [1])

    for table, seconds, message in [({"cores": 3}, 1, "2 of the 3 threads"), ({}, 7200, "may take 7200 s")]:
        with join(tls_dask.table | table) as pool:
            pool.patience = 0.0
            with pytest.raises(StudyError, match=message):
                until(lambda: pool.slots(seconds) is None)  # noqa: B023


def test_two_studies_take_turns_at_the_cores_of_a_worker(tls_dask, join, until):
    def evaluate():
        start = time.monotonic()
        time.sleep(0.3)
        return start, time.monotonic()

    tls_dask.worker(threads=2)
    with join(tls_dask.table | {"cores": 2}) as one, join(tls_dask.table | {"cores": 2}) as other:
        until(lambda: any(one.slots(1).values()) and any(other.slots(1).values()))
        futures = [pool.client.submit(evaluate, resources=pool.resources, pure=False) for pool in (one, other)]
        first, second = sorted(future.result() for future in futures)
    assert first[1] <= second[0]


def test_a_scheduler_with_tls_refuses_a_client_without_its_certificate(tls_dask, join, tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_client_cert)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    table = {"kind": "scheduler", "address": tls_dask.address, "timeout": 0.5}
    other = {"tls": {"ca": tls_dask.table["tls"]["ca"], "cert": "cert.pem", "key": "key.pem"}}
    for change in (other, {}, {"address": tls_dask.address.replace("tls:", "tcp:")}):
        with pytest.raises(StudyError, match=r"cluster\.tls matches"), join(table | change):
            pass


@pytest.mark.slow
def test_a_scheduler_that_is_absent_or_silent_gives_an_error_in_bounded_time(join, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (tmp_path / "empty.json").touch()
        places = [{"address": f"127.0.0.1:{server.getsockname()[1]}"} for server in (silent, closed)]
        for place in [*places, {"scheduler_file": "absent.json"}, {"scheduler_file": "empty.json"}]:
            table = {"kind": "scheduler", "timeout": 0.3, **place}
            with pytest.raises(StudyError, match="Cannot reach the Dask scheduler") as caught, join(table):
                pass
            assert next(iter(place.values())) in str(caught.value)


def test_a_lost_scheduler_is_noticed_and_its_successor_is_found_by_the_file(plain_dask, join, until):
    first = plain_dask.scheduler()
    with join({"kind": "scheduler", "scheduler_file": str(plain_dask.file)}) as pool:
        pool.answer_seconds = 0.5
        first.send_signal(signal.SIGSTOP)
        with pytest.raises(OSError, match="scheduler"):
            pool.slots(1)
        first.kill()
        pool.answer_seconds = 60
        plain_dask.scheduler()
        plain_dask.worker()
        pool.reconnect()
        until(lambda: any(pool.slots(1).values()))

    with Client(plain_dask.address, set_as_default=False) as client:
        with join({"workers": 7}, client) as pool:
            assert until(lambda: sum(pool.slots(1).values())) == 1
        assert client.submit(abs, -1).result() == 1


def test_a_workers_slots_follow_its_threads_and_its_gpus(tls_dask, join, until):
    tls_dask.worker(threads=8, CUDA_VISIBLE_DEVICES="0,1,2")
    for keys, slots in (({"ranks": 2, "cores": 2}, 2), ({"ranks": 2, "gpus": 1}, 3)):
        with join(tls_dask.table | keys) as pool:
            ((worker, found),) = until(lambda: {key: n for key, n in pool.slots(1).items() if n}).items()
            assert (found, pool.neighbours(worker)) == (slots, slots - 1)
            assert pool.client.submit(abs, -1, resources=pool.resources).result() == 1
    with join(tls_dask.table | {"gpus": 4}) as pool:
        pool.patience = 0.0
        with pytest.raises(StudyError, match="it has 3 of the 4 GPUs"):
            until(lambda: pool.slots(1) and False)
