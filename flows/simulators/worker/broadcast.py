"""Call every worker, without waiting long for one that is frozen or cut off. Dask's own calls would wait for ever."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

ANSWER_SECONDS = 45.0


def everywhere(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """What `function` returns or raises on each worker that answers. Raises OSError if the scheduler does not."""

    async def off_the_loop(*arguments: Any) -> Any:
        """A nested function travels by value, so that even a worker without this package can say so."""
        return await asyncio.to_thread(*arguments)

    async def ask(worker: str) -> dict[str, Any]:
        with suppress(TimeoutError):
            call = client.run(off_the_loop, function, *arguments, workers=[worker], on_error="return")
            return dict(await asyncio.wait_for(call, ANSWER_SECONDS))
        return {}

    async def ask_all() -> list[dict[str, Any]]:
        return await asyncio.gather(*map(ask, await asyncio.wait_for(client.scheduler.ncores(), ANSWER_SECONDS)))

    if client.scheduler is None:
        raise OSError("the connection to the Dask scheduler is closed")
    return {worker: answer for answers in client.sync(ask_all) for worker, answer in answers.items()}


def briefly(client: Any, call: Callable[[], Awaitable[Any]]) -> None:
    """Make one of the client's own calls to all workers. Those that answer have acted on it when this returns."""

    async def wait() -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(call(), ANSWER_SECONDS)

    client.sync(wait)
