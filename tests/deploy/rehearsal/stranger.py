"""What another account of the host gets from a container's port."""

import os
import socket
import struct
import sys

NOBODY = 65534
HTTP = b"GET /api/admin/version HTTP/1.1\r\nHost: container\r\n\r\n"
POSTGRES = struct.pack("!II", 22, 3 << 16) + b"user\0prefect\0\0"
SCRAM = struct.pack("!I", 10) + b"SCRAM"


def listening_ports(container):
    """Every TCP port on which something listens in the container."""
    from .engine import podman

    tables = podman("exec", container, "sh", "-c", "cat /proc/net/tcp*")
    return {int(row[1].split(":")[1], 16) for row in map(str.split, tables.splitlines()) if row[3] == "0A"}


def answer_to_stranger(host, port):
    """`closed`, `login` if it is asked for a password, or else the start of the answer. Only root can call this."""
    from .engine import run

    return run(sys.executable, "-I", __file__, host, port).strip()


def _ask(host, port):
    with socket.socket() as connection:
        connection.settimeout(30)
        try:
            connection.connect((host.encode(), port))
            connection.sendall(POSTGRES if port == 5432 else HTTP)
            answer = connection.recv(60)
        except ConnectionError:
            answer = b""
    return "login" if answer.startswith(b"HTTP/1.1 401") or answer[5:].startswith(SCRAM) else answer or "closed"


if __name__ == "__main__":
    os.setgroups([])
    os.setgid(NOBODY)
    os.setuid(NOBODY)
    print(_ask(sys.argv[1], int(sys.argv[2])))
