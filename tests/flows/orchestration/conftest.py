"""A relay on loopback that stands for a site's proxy, or for the rate limiter in front of a Prefect server."""

import contextlib
import re
import socket
import socketserver
import threading
import time
from dataclasses import dataclass
from urllib.parse import urlsplit

import pytest


@dataclass
class Heard:
    method: str
    target: str
    body: bytes
    time: float
    refused: bool = False


class Relay(socketserver.ThreadingTCPServer):
    """Passes requests on to `upstream`, or answers 502 without one. `limit(heard)` may give the headers of a 429."""

    daemon_threads = True

    def __init__(self, upstream, splice):
        super().__init__(("127.0.0.1", 0), Handler)
        self.upstream, self.url = upstream and urlsplit(upstream), f"http://127.0.0.1:{self.server_address[1]}"
        self.heard, self.limit, self.splice = [], lambda heard: None, splice


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        head = b"".join(iter(lambda: self.rfile.readline().strip() + b"\r\n", b"\r\n"))
        if not head:
            return
        length = re.search(rb"(?i)\ncontent-length: (\d+)", head)
        heard = Heard(*head.decode().split()[:2], self.rfile.read(int(length[1]) if length else 0), time.monotonic())
        headers = self.server.limit(heard)
        heard.refused = headers is not None
        self.server.heard.append(heard)
        if heard.refused or not self.server.upstream:
            status = "429 Too Many Requests" if heard.refused else "502 Bad Gateway"
            lines = "".join(f"{name}: {value}\r\n" for name, value in (headers or {}).items())
            self.wfile.write(f"HTTP/1.1 {status}\r\n{lines}Content-Length: 0\r\nConnection: close\r\n\r\n".encode())
            return
        with socket.create_connection((self.server.upstream.hostname, self.server.upstream.port)) as far:
            far.sendall(re.sub(rb"(?i)connection: keep-alive", b"Connection: close", head) + b"\r\n" + heard.body)
            self.server.splice(self.connection, far)


@pytest.fixture
def relay(splice):
    with contextlib.ExitStack() as stack:

        def start(upstream=None):
            server = stack.enter_context(Relay(upstream, splice))
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start
