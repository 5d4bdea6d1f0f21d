"""Run a driver under Prefect.

The flows have a thread of their own and take every step. The calling thread looks after the driver, and takes the
steps itself only while Prefect keeps the flows waiting, so an outage costs flow runs and never slot time.
"""

import contextlib
import contextvars
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator

from prefect.context import SyncClientContext

from ..driver.driver import Driver
from ..driver.ending import Ending
from ..driver.signals import handled_signals
from ..system import proxies
from . import internals
from .reporter import LINGER, Reporter
from .server import Server
from .study_flow import LIVE, Live, iterate, literal, study_flow

STAND_IN_AFTER = 2.0
"""Seconds that a due step waits for the flows when the server does not answer..."""
STAND_IN_ANYWAY = 30.0
"""...and when it does."""
_TICK = 0.05
_LINGER_INTERRUPTED = 10.0
"""Seconds for which an interrupted run waits out a server's limits."""


def supervise(driver: Driver, server: Server, study: str, as_flow: bool, show: Callable[[], None]) -> Ending:
    """Drive the study to the end of this run. Without `as_flow`, the caller's flow run stands for the study."""
    store = driver.stored.location
    overhearing = contextlib.nullcontext() if server.ours else server.throttle.overhearing(server.api)
    with handled_signals(driver) as act_on_signals, _quiet_console(), proxies.exempted(server.api), overhearing:
        live = LIVE[store] = Live(driver, Reporter(driver, server), server.pace.iteration)
        driver.observers.append(live.reporter)
        context = contextvars.copy_context()
        flows = threading.Thread(target=context.run, args=(_run_flows, live, server, study, as_flow), daemon=True)
        try:
            driver.start()
            flows.start()
            _watch(live, server, act_on_signals, show)
        except BaseException as error:
            driver.fail(error)
        live.ending = driver.close()
        lingering = _lingering(live, act_on_signals)
        try:
            if live.ending.outcome in ("finished", "paused"):
                driver.coordinator.conclude()
            live.reporter.close(lingering)
        finally:
            live.closed.set()
        _join(flows, live, server, lingering)
        if not flows.is_alive():
            del LIVE[store]
        return live.ending


def _lingering(live: Live, act_on_signals: Callable[[], None]) -> Callable[[], bool]:
    """Tells whether an ended run may go on waiting for a server that limits its requests. A signal says no."""
    ending = live.driver.ending
    interrupted = live.ending is not None and live.ending.outcome == "interrupted"
    deadline = time.monotonic() + (_LINGER_INTERRUPTED if interrupted else math.inf)

    def lingering() -> bool:
        act_on_signals()
        return live.driver.ending is ending and time.monotonic() < deadline

    return lingering


def _join(flows: threading.Thread, live: Live, server: Server, lingering: Callable[[], bool]) -> None:
    """Give the flows time to report their final states."""
    throttle, began = server.throttle, time.monotonic()
    while flows.is_alive():
        flows.join(_TICK)
        now = time.monotonic()
        if throttle.holds_flows or (now < throttle.met + LINGER and live.reporter.reachable):
            if now > began + LINGER or not lingering():
                return
        elif now > began + (15 if live.reporter.reachable else 1):
            return


def _watch(live: Live, server: Server, *chores: Callable[[], None]) -> None:
    driver = live.driver
    stood_in_at, met = None, server.throttle.met
    while not driver.over.is_set():
        for chore in (*chores, driver.tend):
            chore()
        patience = STAND_IN_ANYWAY if live.reporter.reachable else STAND_IN_AFTER
        if server.throttle.met > met:
            stood_in_at, met = live.steps, server.throttle.met
        held = live.resting or server.throttle.holds_flows or stood_in_at == live.steps
        if driver.overdue() > (0 if held else patience):
            stood_in_at, live.reporter.iteration_run = live.steps, None
            driver.step()
        time.sleep(_TICK)


def _run_flows(live: Live, server: Server, study: str, as_flow: bool) -> None:
    stored = live.driver.stored
    named = study_flow.with_options(flow_run_name=literal(stored.name))
    with server.selected():
        while not live.closed.is_set():
            try:
                with contextlib.nullcontext() if server.ours else SyncClientContext(server.throttle.patient()):
                    if as_flow:
                        named(study, stored.location, return_state=True)
                    else:
                        iterate(stored.location)
                break
            except Exception:  # Prefect is away
                live.closed.wait(2)
        if as_flow and proxies.is_loopback(server.api):  # while the server is up, and exempt from the proxy
            internals.drain(5)


@contextlib.contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's own lines off the terminal, which has the study's. They still reach the UI."""

    def not_prefect(record: logging.LogRecord) -> bool:
        return not record.name.startswith("prefect")

    consoles = internals.consoles()
    for console in consoles:
        console.addFilter(not_prefect)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(not_prefect)
