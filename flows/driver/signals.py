"""Ctrl-C and SIGTERM while a study runs."""

import contextlib
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator

from .driver import Driver
from .ending import INTERRUPTED


@contextlib.contextmanager
def handled_signals(driver: Driver) -> Iterator[Callable[[], None]]:
    """The first Ctrl-C stops new work; the second, or SIGTERM, ends the simulators.

    The handlers only take note, and the function that is yielded acts. Once results are safe, a SIGTERM is passed on
    to the handler that was there before.
    """
    received: deque[int] = deque()
    seen: list[int] = []

    def note(number: int, _: object) -> None:
        driver.dispatcher.holding = True
        received.append(number)

    def act() -> None:
        while received:
            seen.append(received.popleft())
            if seen == [signal.SIGINT]:
                driver.wind_down(INTERRUPTED)
                if running := driver.dispatcher.running:
                    driver.tell(f"Nothing new is started. Waiting for {running} running; Ctrl-C again ends them now.")
            else:
                driver.abort(INTERRUPTED)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield act
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        driver.terminated = signal.SIGTERM in (*seen, *received)
