"""Ask no more of a Prefect server than it allows: a pace for Prefect Cloud, and pauses after status 429."""

import contextlib
import logging
import math
import re
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

_LONGEST_BACK_OFF = 60.0
"""Rate limits are counted by the minute."""
_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f-]{27}")
_ENGINES = re.compile(r"/(flows|flow_runs|task_runs)/(?!count|filter)")
"""The routes that a flow run waits for."""
_levels: list[tuple[int, int]] = []
"""The user's own and effective level of httpx's logger, once for each study of this process that has lowered it."""


@dataclass(frozen=True)
class Pace:
    """The seconds between the reporter's turns, between updates of the artifacts and between iterations' flow runs."""

    turn: float = 0.5
    artifacts: float = 2.0
    iteration: float = 0.0
    items: float = math.inf
    """The most events and logs in one turn."""


CLOUD = Pace(turn=2.0, artifacts=10.0, iteration=6.0, items=50)
"""Prefect Cloud's smallest plan allows 625 requests, and 2,000 logs and events, in a minute."""


class Throttled(httpx.HTTPError):
    """The server has asked for a pause on this route."""


class Throttle(httpx.Auth):
    """The pauses that a server has asked for. Each route has its own, so that logs never hold up a cancel."""

    def __init__(self) -> None:
        self._until: dict[str, float] = {}
        self._refusals: dict[str, int] = {}
        self._waiting: list[httpx.Request] = []
        self.met = -math.inf
        """When a flow run last met status 429."""

    @property
    def holds_flows(self) -> bool:
        """Whether a `patient` client is waiting."""
        return bool(self._waiting)

    def remaining(self) -> float:
        """The seconds until the last pause is over."""
        return max([0.0, *(until - time.monotonic() for until in self._until.copy().values())])

    @contextlib.contextmanager
    def overhearing(self, api: str) -> Iterator[None]:
        """Set `met` from httpx's log, since Prefect's engine also makes clients that take no settings from us."""
        logger, host = logging.getLogger("httpx"), httpx.URL(api).netloc.decode()
        level, shown = _levels[0] if _levels else (logger.level, logger.getEffectiveLevel())
        _levels.append((level, shown))

        def overhear(record: logging.LogRecord) -> bool:
            line = record.getMessage()
            if " 429 " in line and host in line and _ENGINES.search(line):
                self.met = time.monotonic()
            return record.levelno >= shown

        logger.addFilter(overhear)
        logger.setLevel(min(shown, logging.INFO))
        try:
            yield
        finally:
            _levels.pop()
            if not _levels:
                logger.setLevel(level)
            logger.removeFilter(overhear)

    def prompt(self) -> dict[str, Any]:
        """Settings for an httpx client that raises `Throttled` during a pause. Prefect's own would sleep."""

        def before(request: httpx.Request) -> None:
            if time.monotonic() < self._until.get(_route(request), 0.0):
                raise Throttled(request.url.path)

        def after(response: httpx.Response) -> None:
            if self._pause(response):
                response.read()
                raise Throttled(response.request.url.path)

        return {"event_hooks": {"request": [before], "response": [after]}}

    def patient(self) -> dict[str, Any]:
        """Settings for an httpx client that waits out every pause. Prefect's own would give up after five."""
        return {"auth": self, "max_redirects": 10_000}  # httpx counts each new try as a redirect

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        """The one place where httpx lets a request be sent again. It replaces the URL's own credentials."""
        if request.url.userinfo:
            request = next(httpx.BasicAuth(request.url.username, request.url.password).auth_flow(request))
        if seconds := self._pause((yield request)):
            self._waiting.append(request)
            try:
                while seconds:
                    time.sleep(seconds)
                    seconds = self._pause((yield request))
            finally:
                self._waiting.remove(request)

    def _pause(self, response: httpx.Response) -> float:
        """Take note of an answer, and return the seconds for which its route is to rest."""
        route = _route(response.request)
        if response.status_code != httpx.codes.TOO_MANY_REQUESTS:
            self._refusals.pop(route, None)
            return 0.0
        refusals = self._refusals[route] = self._refusals.get(route, 0) + 1
        seconds = retry_after(response.headers) or min(2.0 ** min(refusals - 1, 10), _LONGEST_BACK_OFF)
        self._until[route] = time.monotonic() + seconds
        return seconds


def retry_after(headers: httpx.Headers) -> float | None:
    """The seconds that Retry-After asks for, if any. A date is read by the server's clock, where that is given."""
    text, seconds = headers.get("Retry-After", ""), 0.0
    try:
        seconds = float(text)
    except ValueError:
        if date := _date(text):
            seconds = date - (_date(headers.get("Date", "")) or time.time())
    return min(seconds, 86400.0) if 0 < seconds < math.inf else None


def _date(text: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _route(request: httpx.Request) -> str:
    return _ID.sub("", request.url.path)
