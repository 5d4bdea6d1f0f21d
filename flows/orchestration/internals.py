"""The parts of Prefect that it does not promise to keep. Each is a comfort, and a study runs without it."""

import contextlib
import importlib
import logging
from collections.abc import Iterator
from typing import Any


def _find(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"prefect.{module}"), name)


@contextlib.contextmanager
def shielded() -> Iterator[None]:
    """Hold back the exception that Prefect throws into a flow run's thread when the run loses its concurrency lease."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(Exception):
            stack.enter_context(_find("_internal.concurrency.cancellation", "shield")())
        yield


def drain(seconds: float) -> None:
    """Have Prefect send the events and logs that it has queued, and close its connections."""
    for module, name in (("events.worker", "EventsWorker"), ("logging.handlers", "APILogWorker")):
        with contextlib.suppress(Exception):
            _find(module, name).drain_all(timeout=seconds)


def is_console(handler: logging.Handler) -> bool:
    """Whether this is the handler through which Prefect writes to the terminal."""
    with contextlib.suppress(Exception):
        return isinstance(handler, _find("logging.handlers", "PrefectConsoleHandler"))
    return False
