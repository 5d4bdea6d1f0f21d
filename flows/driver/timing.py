"""How long evaluations and iterations take, and what follows from that."""

import math
from collections import deque
from collections.abc import Iterable
from statistics import fmean

from surrogate_core.data.history import IMPORTED
from surrogate_core.study import Study

_NEGLIGIBLE = 0.01
_BRIEF = 5.0
_KEPT = 200


class Timing:
    """`finest` are those of the durations that are of the last of some `levels`. No run of coarse ones ousts them."""

    def __init__(self, durations: Iterable[float], finest: Iterable[float] = ()) -> None:
        self._durations, self._finest = deque(durations, maxlen=_KEPT), deque(finest, maxlen=_KEPT)
        self._cycles = deque([0.5], maxlen=8)

    def evaluated(self, seconds: float, finest: bool = False) -> None:
        self._durations.append(seconds)
        if finest:
            self._finest.append(seconds)

    def cycled(self, seconds: float) -> None:
        """Note how long it took from wanting new rows to having dispatched them."""
        self._cycles.append(seconds)

    @property
    def typical(self) -> float | None:
        durations = self._durations.copy()
        return max(fmean(durations), 1e-3) if durations else None

    @property
    def longest(self) -> float:
        return max([*self._durations.copy(), *self._finest.copy()], default=0.0)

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


def seconds_for(study: Study, cost: float) -> float | None:
    """How long runs of this total cost take, going by the done runs of the dearest level that has any."""
    history = study.history
    timed = [row for row in study.rows if row.status == "done" and row.seconds and row.origin != IMPORTED]
    if (level := max((history.level[row.id] for row in timed), default=-1)) < 0:
        return None
    typical = fmean(row.seconds or 0.0 for row in timed if history.level[row.id] == level)
    return max(cost, 0.0) * typical / history.costs[level]
