"""Whom the gate of the Dask containers admits. The rehearsal tries it from a second account, in real containers."""

import asyncio
import base64
import runpy
import socket
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

FILE = Path(__file__).parents[2] / "deploy/image/dask_gate.py"
LOGIN = "admin:pässword"
HEADER = b"Authorization: Basic " + base64.b64encode(LOGIN.encode())


@pytest.fixture
def gate(monkeypatch):
    monkeypatch.setattr(socket.socket, "accept", socket.socket.accept)  # Loading the gate replaces it.
    gate = SimpleNamespace(**runpy.run_path(str(FILE)))
    assert socket.socket.accept is gate.accept
    monkeypatch.undo()
    return gate


def table(*routes):
    """/proc/net/route for rows of target, gateway and mask."""
    rows = ([f"{int.from_bytes(socket.inet_aton(part), sys.byteorder):08X}" for part in row.split()] for row in routes)
    return "Iface\tDestination\n" + "".join("eth0\t{}\t{}\t0001\t0\t0\t0\t{}\t0\t0\t0\n".format(*row) for row in rows)


@pytest.mark.parametrize(
    ("peer", "admitted"),
    [
        *((peer, True) for peer in ("127.0.0.1", "::1", "10.89.0.7", "::ffff:10.89.0.7", "172.20.3.4")),
        *((peer, False) for peer in ("10.89.0.254", "::ffff:10.89.0.254", "172.20.0.1", "10.89.1.7", "fe80::1")),
    ],
)
def test_it_admits_the_containers_of_its_networks_but_not_their_host(gate, peer, admitted):
    routes = table("0.0.0.0 10.89.0.254 0.0.0.0", "10.89.0.0 0.0.0.0 255.255.255.0", "172.20.0.0 0.0.0.0 255.255.0.0")
    assert gate.is_neighbour(peer, routes) == admitted


def test_a_default_route_without_a_gateway_admits_nobody(gate):
    assert not gate.is_neighbour("10.89.0.7", table("0.0.0.0 0.0.0.0 0.0.0.0"))


@pytest.mark.parametrize(
    ("header", "status"),
    [
        (HEADER, 200),
        (HEADER.replace(b"Authorization", b"authorization"), 200),
        (HEADER[:-4], 401),
        (b"Proxy-" + HEADER, 401),
        (b"Host: dask\r\n\r\n" + HEADER, 401),
    ],
)
def test_only_a_request_with_the_login_reaches_the_dashboard(gate, header, status):
    request, reached = b"GET / HTTP/1.1\r\n" + header + b"\r\n\r\n", []

    async def dashboard(reader, writer):
        reached.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        writer.close()

    async def ask():
        async with await asyncio.start_server(dashboard, "127.0.0.1", 0) as behind:
            relay = partial(gate.relay, behind.sockets[0].getsockname()[1], LOGIN)
            async with await asyncio.start_server(relay, "127.0.0.1", 0) as front:
                reader, writer = await asyncio.open_connection(*front.sockets[0].getsockname())
                writer.write(request)
                answer = await reader.read()
                writer.close()
                return answer

    assert int(asyncio.run(ask()).split()[1]) == status
    assert reached == [request] * (status == 200)
