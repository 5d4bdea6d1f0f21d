"""The `[stop]` table: reasons to end a study before its budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..analysis import accuracy
from ..base.errors import InputError
from ..base.options import build, seconds
from ..data.history import History
from ..goals import Front, Goal, Match, Optimum


@dataclass(frozen=True)
class Stop:
    time: float | None = None
    """Seconds that the study may run, over all its runs. The flows keep the clock."""
    target: float | None = None
    """A value of the single objective that is good enough."""
    stall: int | None = None
    """Evaluations in a row that improve the best value, the hypervolume or the misfit by no more than `tolerance`."""
    tolerance: float = 1e-3
    """As a share of the hypervolume or the sum of squares, or of the gain of the best value over the median one."""
    error: float | None = None
    """An expected error, as a share of the output's range, under which every modelled output must stay..."""
    patience: int = 5
    """...for this many iterations in a row."""
    ratio: float | None = None
    """For `ego`: the ratio of the expected improvement to the size of the best value under which it stops."""
    converged: bool = True
    """Whether a strategy with a stopping rule of its own applies it."""

    def reason(self, goal: Goal, history: History, progress: Sequence[Mapping[str, Any]]) -> str | None:
        """Why the study should end, given the progress at each iteration and, last, now."""
        if self.target is not None and isinstance(goal, Optimum):
            best, sign = progress[-1].get("best"), goal.objective.sign
            if best is not None and sign * best <= sign * self.target:
                return f"the target of {self.target:g} is reached"
        if self.stall is not None and goal.stalled(history.finest, self.stall, self.tolerance):
            return f"the last {self.stall} evaluations brought no improvement"
        if self.error is not None and accuracy.settled(progress, self.error, self.patience):
            return f"the error has stayed under {self.error:g} for {self.patience} iterations"
        return None


def parse_stop(entry: object, goal: Goal) -> Stop:
    """The rules in a `[stop]` table, checked against the problem."""
    if isinstance(entry, Mapping) and entry.get("time") is not None:
        entry = {**entry, "time": seconds(entry["time"], "stop.time")}
    stop = build(Stop, {} if entry is None else entry, "stop")
    for key in ("stall", "tolerance", "error", "patience", "ratio"):
        if (value := getattr(stop, key)) is not None and value <= 0:
            raise InputError(f"stop.{key}", f"got {value}", "Give a positive number.")
    for key in (key for key in ("target", "stall") if goal.problem.space.uncertain and getattr(stop, key) is not None):
        raise InputError(
            f"stop.{key}", "it goes by single runs, which uncertain variables make lucky or not", "Remove it."
        )
    if stop.target is not None and not isinstance(goal, Optimum):
        raise InputError("stop.target", "a target needs exactly one objective", "Remove it, or use `stall`.")
    if stop.stall is not None and not isinstance(goal, Optimum | Front | Match):
        raise InputError("stop.stall", "no output is minimised, maximised or matched", "Remove it, or use `error`.")
    if stop.error is not None and not (goal.problem.modelled or goal.problem.modelled_curves):
        raise InputError("stop.error", 'no output has goal = "model"', "Remove it, or give an output that goal.")
    return stop
