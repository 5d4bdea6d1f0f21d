"""No port of a cluster that the product starts serves another account."""

import os
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from surrogate_flows.clusters import connect, parse_cluster

from .loopback import LOOPBACK

TRY_EACH_WAY = """
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
for port in {ports}:
    for way, welcome in (("tcp", b"pickle-protocol"), ("tls", b"pickle-protocol"), ("http", b" 200 ")):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=2) as line:
            line = context.wrap_socket(line) if way == "tls" else line
            if way == "http":
                line.send(b"GET /health HTTP/1.0\\r\\n\\r\\n")
            while answer := line.recv(1000):
                if welcome in answer:
                    print(port, way)
                    break
"""
"""Dask greets a peer that it has let in."""


def listening(*pids):
    return {s.laddr.port for pid in pids for s in psutil.Process(pid).net_connections() if s.status == "LISTEN"}


def served(stranger, ports):
    tried = stranger(TRY_EACH_WAY.format(ports=sorted(ports)), "contextlib, socket, ssl, encodings.idna")
    assert tried.returncode == 0, tried.stderr
    return [line.split()[1] for line in tried.stdout.splitlines()]


def test_the_trial_gets_into_a_scheduler_that_dask_starts_by_default(plain_dask, stranger):
    assert sorted(served(stranger, listening(plain_dask.scheduler().pid))) == ["http", "tcp"]


@pytest.mark.parametrize("table", [{"workers": 1}, {"kind": "slurm", "interface": LOOPBACK}], ids=["local", "slurm"])
def test_only_the_owner_reaches_the_scheduler_the_workers_and_the_dashboard(table, stranger, until, tmp_path, request):
    if "kind" in table:
        request.getfixturevalue("slurm")
    before = listening(os.getpid())
    with connect(parse_cluster(table, tmp_path), tmp_path / "logs") as pool:
        until(lambda: sum(pool.slots(1).values()))
        (worker,) = pool.client.run(os.getpid).values()
        ports = listening(os.getpid(), worker) - before
        assert len(ports) == 3
        assert urlsplit(pool.dashboard).port in ports
        assert served(stranger, ports) == []
        assert "PRIVATE KEY" not in str([psutil.Process(worker).cmdline(), psutil.Process(worker).environ()])

        assert httpx.get(pool.dashboard, headers={"Host": "localhost:9000"}, timeout=60).status_code == 200
        assert pool.client.submit(abs, -1).result() == 1
