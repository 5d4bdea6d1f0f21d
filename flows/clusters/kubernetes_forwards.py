"""The loopback ports through which a driver outside Kubernetes reaches its scheduler and dashboard.

Those of dask-kubernetes would let any account on the driver's machine run code in the pods, and never close.
"""

import asyncio
import sys
from contextlib import AbstractContextManager, closing
from typing import Any
from unittest import mock

from dask_kubernetes.operator.kubecluster import kubecluster
from kr8s.asyncio.objects import Service
from kr8s.asyncio.portforward import PortForward

from ..system import accounts
from .own_scheduler import LOOPBACK


class Forwards:
    """Port forwards that admit only this account."""

    def __init__(self) -> None:
        self._servers: list[asyncio.Server] = []

    def in_use(self) -> AbstractContextManager[Any]:
        """Have a cluster that starts meanwhile use these."""
        networking = sys.modules[kubecluster.get_scheduler_address.__module__]
        return mock.patch.object(networking, "port_forward_service", self._open)

    async def close(self) -> None:
        for server in self._servers:
            server.close()

    async def _open(self, service: str, namespace: str, remote_port: int, local_port: int | None = None) -> int:
        relay = PortForward(await Service.get(service, namespace=namespace), remote_port)._sync_sockets

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with closing(writer):
                with writer.get_extra_info("socket").dup() as connection:
                    admitted = accounts.admit(connection)
                if admitted:
                    await relay(reader, writer)

        self._servers.append(server := await asyncio.start_server(serve, LOOPBACK, local_port or 0))
        return int(server.sockets[0].getsockname()[1])
