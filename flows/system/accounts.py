"""Keep a loopback port to the account that opened it, with no password for its owner to type.

The system knows whose socket is at the other end of a connection. An SSH tunnel's is its user's.
"""

import contextlib
import os
import socket
import struct
import sys

import psutil

_REFUSAL = b"This port belongs to another account. Use the address that your own study prints.\n"
_FORBIDDEN = b"HTTP/1.1 403 Forbidden\r\nContent-Type: text/plain\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%b"

# From linux/sock_diag.h and linux/inet_diag.h.
_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _REQUEST, _LISTENING = 4, 20, 1, 10
_HEADER, _SOCKET = struct.Struct("=IHHII"), struct.Struct("=xB62xII")

Address = tuple[str, int]


def admit(connection: socket.socket) -> bool:
    """Whether a connection just accepted is from this account. Any other is told so, and is the caller's to close."""
    with contextlib.suppress(OSError):
        if _is_own(connection):
            return True
        connection.setblocking(False)
        connection.send(_FORBIDDEN % (len(_REFUSAL), _REFUSAL))
        connection.recv(1 << 16)  # Closing with the request unread would reset the connection, and drop the answer.
    return False


def _is_own(connection: socket.socket) -> bool:
    """Root counts too: it can read the account's files anyway, and runs the relays of some tunnels."""
    theirs, ours = connection.getpeername()[:2], connection.getsockname()[:2]
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            if (uid := _owner(connection.family, theirs, ours)) is not None:
                return uid in (os.geteuid(), 0)
            return "microsoft" in os.uname().release.lower()  # The browser of a WSL user has its socket in Windows.
    return _held_by_own_process(theirs, ours)


def _owner(family: int, theirs: Address, ours: Address) -> int | None:
    """The user of the socket at `theirs`, from the kernel. None once it is closed, when it would pass for root."""
    hosts = (socket.inet_pton(family, host).ljust(16, b"\0") for host, _ in (theirs, ours))
    question = struct.pack("=BBxxi", family, socket.IPPROTO_TCP, -1) + struct.pack("!HH", theirs[1], ours[1])
    question += b"".join(hosts) + struct.pack("=Iii", 0, -1, -1)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_SOCK_DIAG) as kernel:
        kernel.send(_HEADER.pack(_HEADER.size + len(question), _SOCK_DIAG_BY_FAMILY, _REQUEST, 0, 0) + question)
        answer = kernel.recv(4096)
    if _HEADER.unpack_from(answer)[1] != _SOCK_DIAG_BY_FAMILY:  # No such socket, or a kernel without this service.
        return _listed_owner(family, theirs, ours)
    state, uid, inode = _SOCKET.unpack_from(answer, _HEADER.size)
    return int(uid) if inode and state != _LISTENING else None


def _listed_owner(family: int, theirs: Address, ours: Address) -> int | None:
    """The same from the table of all sockets, which is long on a busy machine."""

    def written(address: Address) -> str:
        words = struct.iter_unpack("=I", socket.inet_pton(family, address[0]))
        return "".join(f"{word:08X}" for (word,) in words) + f":{address[1]:04X}"

    pair = [written(theirs), written(ours)]
    with open("/proc/net/tcp" if family == socket.AF_INET else "/proc/net/tcp6") as table:
        rows = (line.split() for line in table)
        return next((int(row[7]) for row in rows if row[1:3] == pair and row[9] != "0"), None)


def _held_by_own_process(theirs: Address, ours: Address) -> bool:
    """For systems such as macOS, where an account can list only the sockets of its own processes."""
    for process in sorted(psutil.process_iter(), key=lambda process: -process.pid):
        with contextlib.suppress(psutil.Error, OSError):
            sockets = process.net_connections("tcp") if process.uids().effective == os.geteuid() else ()
            if any((found.laddr, found.raddr) == (theirs, ours) for found in sockets):
                return True
    return False
