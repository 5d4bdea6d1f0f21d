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


def consoles() -> set[logging.Filterer]:
    """What Prefect's lines pass on their way to the terminal. Its background services have a way of their own."""
    loggers = [logging.getLogger(name) for name in ("", "prefect", "prefect.flow_runs", "prefect.task_runs")]
    handlers = {handler for logger in loggers for handler in logger.handlers if _is_console(handler)}
    return {*handlers, logging.getLogger("prefect._internal.concurrency")}


def _is_console(handler: logging.Handler) -> bool:
    with contextlib.suppress(Exception):
        return isinstance(handler, _find("logging.handlers", "PrefectConsoleHandler"))
    return False
