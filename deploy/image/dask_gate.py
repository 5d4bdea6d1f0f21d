"""A Dask preload that keeps the accounts of a container's host away from Dask, which runs any code that it is sent.

On Linux every account can reach a container's address, whether or not a port is published. Such connections come
from the host's own address on the bridge. So the process accepts only its own container and the others of its networks.
The scheduler also serves its dashboard on LOGIN_PORT, to anyone who gives the USER:PASSWORD in DASHBOARD_AUTH.
"""

import asyncio
import base64
import contextlib
import errno
import hmac
import logging
import os
import socket
import sys
from functools import partial
from ipaddress import IPv4Address, IPv4Network, ip_address
from pathlib import Path

LOGIN, LOGIN_PORT = os.environ.get("DASHBOARD_AUTH", ""), 8788
CHALLENGE = (
    b'HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: Basic realm="Dask", charset="UTF-8"\r\n'
    b"Content-Length: 0\r\nConnection: close\r\n\r\n"
)

logger = logging.getLogger("distributed.gate")


def is_neighbour(peer: str, routes: str) -> bool:
    """Whether `peer` is this container, or another on its networks. `routes` is the text of /proc/net/route."""
    address = ip_address(peer)
    address = getattr(address, "ipv4_mapped", None) or address
    networks, hosts = [], set()
    for row in map(str.split, routes.splitlines()[1:]):
        target, gateway, mask = (IPv4Address(int(row[i], 16).to_bytes(4, sys.byteorder)) for i in (1, 2, 7))
        if int(gateway):
            hosts.add(gateway)
        elif int(mask):
            networks.append(IPv4Network(f"{target}/{mask}"))
            hosts.add(target + 1)  # On an internal network, no route names the host.
    return address.is_loopback or (address not in hosts and any(address in network for network in networks))


def accept(listener: socket.socket, plain=socket.socket.accept):
    connection, peer = plain(listener)
    if listener.family == socket.AF_UNIX or (LOGIN and listener.getsockname()[1] == LOGIN_PORT):
        return connection, peer
    if is_neighbour(peer[0], Path("/proc/net/route").read_text()):
        return connection, peer
    connection.close()
    logger.warning("Refused %s, which is no container of this network", peer[0])
    raise ConnectionAbortedError(errno.ECONNABORTED, "refused")  # Tornado and asyncio go on to the next.


def has_login(head: bytes, login: str) -> bool:
    """Whether the head of a request gives `login` by HTTP's basic authentication."""
    fields = (line.partition(b":") for line in head.split(b"\r\n")[1:])
    given = next((value.strip() for name, _, value in fields if name.lower() == b"authorization"), b"")
    return bool(login) and hmac.compare_digest(given, b"Basic " + base64.b64encode(login.encode()))


async def relay(port: int, login: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Join a connection to the dashboard's `port`, if its first request has the login."""
    with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, asyncio.LimitOverrunError):
        head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 30)
        if not has_login(head, login):
            writer.write(CHALLENGE)
            return
        answers, dashboard = await asyncio.open_connection("127.0.0.1", port)
        dashboard.write(head)
        await asyncio.gather(_copy(reader, dashboard), _copy(answers, writer))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def dask_setup(server) -> None:
    """Dask calls this once the scheduler, nanny or worker is up."""
    if LOGIN:
        serve = partial(relay, server.http_server.port, LOGIN)
        server.dashboard_login = await asyncio.start_server(serve, "0.0.0.0", LOGIN_PORT)


# Dask imports a preload before it accepts anything, but calls dask_setup only afterwards.
socket.socket.accept = accept
