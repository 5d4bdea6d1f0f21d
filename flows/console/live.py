"""The run on standard error: a live line on a terminal, and plain lines elsewhere."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from surrogate_core.data.history import Iteration, Row

from ..driver.driver import Driver
from ..driver.observer import Observer
from ..store.summary import duration, standing
from ..system.terminal import printable, say

_REFRESH = 0.25
_QUIET_SECONDS = 60.0


class Display(Observer):
    """Other threads leave lines, and the thread that owns the terminal prints them in `show`."""

    def __init__(self, driver: Driver, live: Live | None) -> None:
        self._driver, self._live = driver, live
        self._lines: deque[str] = deque()
        self._shown = self._spoke = time.monotonic()
        self._finished = driver.counts.total()

    def proposed(self, iteration: Iteration, rows: list[Row]) -> None:
        if not self._live:
            self._lines.append(
                f"Iteration {iteration.number}: {len(rows)} proposed; {self._status(starting=len(rows))}"
            )
        if fallback := iteration.info.get("fallback"):
            self._lines.append(f"Iteration {iteration.number} used a fallback: {fallback}")

    def finished(self, row: Row) -> None:
        if row.status == "failed":
            self._lines.append(f"Evaluation {row.id} failed: {row.message.partition(chr(10))[0]}")

    def returned(self, row: Row, reason: str) -> None:
        if not self._driver.ending:
            self._lines.append(f"Evaluation {row.id} will be sent again: {reason.partition(chr(10))[0]}")

    def tell(self, news: str) -> None:
        self._lines.append(news)

    def show(self, now: bool = False) -> None:
        if not now and time.monotonic() - self._shown < _REFRESH:
            return
        self._shown = time.monotonic()
        silent = not self._live and not self._lines and self._shown - self._spoke > _QUIET_SECONDS
        if silent and self._finished != self._driver.counts.total():
            self._lines.append(self._status())
        with contextlib.suppress(OSError):
            while self._lines:
                self._print(self._lines.popleft())
            if self._live:
                self._live.update(self._panel(), refresh=True)

    def _print(self, line: str) -> None:
        self._spoke, self._finished = self._shown, self._driver.counts.total()
        if self._live:
            self._live.console.print(Text(printable(line)))
        else:
            say(line)

    def _panel(self) -> Group:
        driver, budget = self._driver, self._driver.study.budget
        title = Text(printable(f"{driver.stored.name}, iteration {len(driver.study.iterations)}"), style="bold")
        return Group(title, ProgressBar(budget, used(driver), width=60), Text(), Text(printable(self._status("\n"))))

    def _status(self, separator: str = "; ", starting: int = 0) -> str:
        driver, slots = self._driver, self._driver.dispatcher.capacity
        running = min(driver.open + starting, slots) if starting else driver.dispatcher.running
        counts = f"{driver.counts['done']} done, {running} running, {driver.counts['failed']} failed"
        left = driver.time_left(starting)
        clock = f"; about {duration(left)} left" if left else "" if slots else "; waiting for workers"
        result = standing(driver.study, driver.coordinator.view.progress)
        budget = "" if driver.study.problem.space.fidelity else f" of {driver.study.budget}"
        return f"{counts}{budget}{clock}{separator if result else ''}{result}"


def used(driver: Driver) -> float:
    """How much of the budget the finished runs have taken."""
    view = driver.coordinator.view
    if driver.study.problem.space.fidelity:
        return float(view.progress.get("cost", 0.0))
    return max(driver.study.budget - view.remaining - driver.open, 0)


@contextlib.contextmanager
def displayed(driver: Driver) -> Iterator[Callable[[], None]]:
    """Yields the function that brings the display up to date."""
    console = Console(stderr=True)
    terminal = sys.stderr.isatty() and not console.is_dumb_terminal
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) if terminal else None
    display = Display(driver, live)
    driver.observers.append(display)
    with live or contextlib.nullcontext():
        try:
            yield display.show
        finally:
            display.show(now=True)
