"""The local server's port. Each of the server's users keeps it bound, so nobody can take it while the server is dead.

The system lets sockets share a port only if they ask to and belong to one account.
"""

import contextlib
import socket
import sys

HOST = "127.0.0.1"
_HELD = HOST if sys.platform == "linux" else ""
"""BSD and macOS give a call to the socket with the most exact address, even if that one does not listen."""


def listen(port: int, reserved: bool) -> socket.socket:
    """Listen on `port` if it is free or the server's users have `reserved` it, and else on any other."""
    try:
        listener = socket.create_server((HOST, port), reuse_port=reserved)
    except OSError:
        listener = socket.create_server((HOST, 0))
    # Only now, or the servers of two homes would both get the port.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def reserve(port: int) -> socket.socket | None:
    """A socket that holds the port and takes no connections. None if the listener does not share it."""
    holder = socket.socket()
    with contextlib.suppress(OSError):
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # past the closed connections of earlier servers
        holder.bind((_HELD, port))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)  # or any account could bind beside it
        return holder
    holder.close()
    return None
