"""Run a driver under Prefect.

The flows have a thread of their own and take every step. The calling thread looks after the driver, and takes the
steps itself only while Prefect keeps the flows waiting, so an outage costs flow runs and never slot time.
"""

import contextlib
import contextvars
import logging
import threading
import time
from collections.abc import Callable, Iterator

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker, PrefectConsoleHandler
from prefect.settings import PREFECT_API_URL, temporary_settings

from ..driver.driver import Driver
from ..driver.ending import Ending
from ..driver.signals import handled_signals
from .reporter import Reporter
from .server import Server
from .study_flow import LIVE, Live, iterate, literal, study_flow

STAND_IN_AFTER = 2.0
"""Seconds that a due step waits for the flows when the server does not answer..."""
STAND_IN_ANYWAY = 30.0
"""...and when it does."""
_TICK = 0.05


def supervise(driver: Driver, server: Server, study: str, as_flow: bool, show: Callable[[], None]) -> Ending:
    """Drive the study to the end of this run. Without `as_flow`, the caller's flow run stands for the study."""
    store = driver.stored.location
    with handled_signals(driver) as act_on_signals, _quiet_console():
        live = LIVE[store] = Live(driver, Reporter(driver, server))
        driver.observers.append(live.reporter)
        context = contextvars.copy_context()
        flows = threading.Thread(target=context.run, args=(_run_flows, live, server, study, as_flow), daemon=True)
        try:
            driver.start()
            flows.start()
            _watch(live, act_on_signals, show)
        except BaseException as error:
            driver.fail(error)
        live.ending = driver.close()
        try:
            if live.ending.outcome in ("finished", "paused"):
                driver.coordinator.conclude()
            live.reporter.close()
        finally:
            live.closed.set()
        if flows.is_alive():
            flows.join(15 if live.reporter.reachable else 1)
        if not flows.is_alive():
            del LIVE[store]
        return live.ending


def _watch(live: Live, *chores: Callable[[], None]) -> None:
    driver = live.driver
    stood_in_at = None
    while not driver.over.is_set():
        for chore in (*chores, driver.tend):
            chore()
        patience = STAND_IN_ANYWAY if live.reporter.reachable else STAND_IN_AFTER
        if driver.overdue() > (0 if stood_in_at == live.steps else patience):
            stood_in_at, live.reporter.iteration_run = live.steps, None
            driver.step()
        time.sleep(_TICK)


def _run_flows(live: Live, server: Server, study: str, as_flow: bool) -> None:
    stored = live.driver.stored
    if not as_flow:
        iterate(stored.location)
        return
    with temporary_settings({PREFECT_API_URL: server.api}):
        named = study_flow.with_options(flow_run_name=literal(stored.name))
        while not live.closed.is_set():
            try:
                named(study, stored.location, return_state=True)
                break
            except Exception:  # Prefect is away
                live.closed.wait(2)
        if server.ours:
            EventsWorker.drain_all(timeout=5)
            APILogWorker.drain_all(timeout=5)


@contextlib.contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's own lines off the terminal, which has the study's. They still reach the UI."""

    def not_prefect(record: logging.LogRecord) -> bool:
        return not record.name.startswith("prefect")

    loggers = [logging.getLogger(name) for name in ("", "prefect", "prefect.flow_runs", "prefect.task_runs")]
    handlers = {h for logger in loggers for h in logger.handlers if isinstance(h, PrefectConsoleHandler)}
    for handler in handlers:
        handler.addFilter(not_prefect)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(not_prefect)
