"""How long evaluations and iterations take, and what follows from that."""

import math
from collections import deque
from collections.abc import Iterable
from statistics import fmean

_NEGLIGIBLE = 0.01
_BRIEF = 5.0


class Timing:
    def __init__(self, durations: Iterable[float]) -> None:
        self._durations = deque(durations, maxlen=200)
        self._cycles = deque([0.5], maxlen=8)

    def evaluated(self, seconds: float) -> None:
        self._durations.append(seconds)

    def cycled(self, seconds: float) -> None:
        """Note how long it took from wanting new rows to having dispatched them."""
        self._cycles.append(seconds)

    @property
    def typical(self) -> float | None:
        durations = self._durations.copy()
        return max(fmean(durations), 1e-3) if durations else None

    @property
    def longest(self) -> float:
        return max(self._durations.copy(), default=0.0)

    @property
    def brief(self) -> bool:
        """Whether evaluations are so short that opening and closing a flow run is a large part of an iteration."""
        return (self.typical or math.inf) < _BRIEF

    def ahead(self, slots: int) -> int:
        """How many rows to keep queued, so that a slot that comes free need not wait for a refit.

        A queued row is chosen without the latest results. So there are none for one slot, nor where the wait is
        under 1% of an evaluation. Otherwise they cover the arrivals of two cycles, and two standard deviations more.
        """
        typical, cycle = self.typical, fmean(self._cycles.copy())
        if typical is None or cycle < _NEGLIGIBLE * typical:
            return 0
        arrivals = 2 * cycle * slots / typical
        return min(math.ceil(arrivals + 2 * math.sqrt(arrivals)), slots // 2)

    def time_left(self, evaluations: int, slots: int) -> float | None:
        typical = self.typical
        if typical is None or not slots:
            return None
        return math.ceil(evaluations / slots) * max(typical, fmean(self._cycles.copy()))
