"""Have the local server try a request again itself when its SQLite database is busy.

Prefect answers 503 when a transaction that has read meets another's write, and its client then sleeps for two seconds
or more. In an iteration's flow, that would be time in which slots stand idle.
"""

import asyncio
from collections.abc import Awaitable, Callable, MutableMapping
from dataclasses import dataclass
from typing import Any

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Message, Receive, Send], Awaitable[None]]

_BUSY = 503
_PAUSES = (0.01, 0.02, 0.03, 0.05, *[0.1] * 20)


@dataclass(frozen=True)
class Replaying:
    """An ASGI application around `app`. After the last pause, the client gets whatever the answer is."""

    app: App

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        heard: list[Message] = []
        for pause in _PAUSES if scope["type"] == "http" else ():
            if await self._answered(dict(scope), _recalling(heard, receive), send):
                return
            await asyncio.sleep(pause)
        await self.app(scope, _recalling(heard, receive) if heard else receive, send)

    async def _answered(self, scope: Message, receive: Receive, send: Send) -> bool:
        busy = False

        async def unless_busy(message: Message) -> None:
            nonlocal busy
            busy = busy or message.get("status") == _BUSY
            if not busy:
                await send(message)

        try:
            await self.app(scope, receive, unless_busy)
        except Exception:  # Starlette raises an error again after its handler has answered it
            if not busy:
                raise
        return not busy


def _recalling(heard: list[Message], receive: Receive) -> Receive:
    """Gives the messages that earlier tries have `heard`, and then new ones."""
    earlier = iter(heard.copy())

    async def recall() -> Message:
        if (message := next(earlier, None)) is None:
            heard.append(message := await receive())
        return message

    return recall
