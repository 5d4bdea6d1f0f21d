"""How one run of a study is limited, and how it ends."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Limits:
    evaluations: float = math.inf
    seconds: float = math.inf


@dataclass(frozen=True)
class Ending:
    outcome: Literal["finished", "paused", "interrupted", "stopped"]
    reason: str
    error: BaseException | None = None
    halted: bool = False
    """The circuit breaker asked for it, and a success that is still to arrive calls it off."""

    @staticmethod
    def of(error: BaseException) -> "Ending":
        if isinstance(error, KeyboardInterrupt):
            return INTERRUPTED
        return Ending("stopped", str(error).partition("\n")[0], error)


INTERRUPTED = Ending("interrupted", "by Ctrl-C or a signal")
