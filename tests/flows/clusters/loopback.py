"""The name of the loopback interface, and a port on it."""

import socket

import psutil

LOOPBACK = next(name for name in psutil.net_if_addrs() if name.startswith("lo"))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
