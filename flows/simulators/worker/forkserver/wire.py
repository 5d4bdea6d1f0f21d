"""Messages of plain data over a socket, between two processes of the same interpreter."""

import marshal
import socket
from typing import Any

Message = dict[str, Any]
PIECE = 1 << 18
"""About what a socket holds. Each call allocates as much as it asks for."""


def send(line: socket.socket, message: Message) -> bool:
    """Whether the other end was there to take the message."""
    data = marshal.dumps(message)
    try:
        line.sendall(len(data).to_bytes(4) + data)
    except OSError:
        return False
    return True


def receive(line: socket.socket) -> Message | None:
    """The next message, or None if the other end has closed."""
    try:
        message: Message = marshal.loads(_exactly(line, int.from_bytes(_exactly(line, 4))))
    except (OSError, EOFError):
        return None
    return message


def _exactly(line: socket.socket, count: int) -> bytearray:
    data = bytearray()
    while len(data) < count:
        if not (part := line.recv(min(count - len(data), PIECE))):
            raise EOFError
        data += part
    return data
