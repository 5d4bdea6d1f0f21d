"""How a design's outputs differ from those of the baseline."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..data.history import Row
from ..spec.outputs import Output
from ..spec.problem import Problem


@dataclass(frozen=True)
class Change:
    """One output, `before` in the baseline and `after` in another design."""

    output: Output
    before: float
    after: float

    @property
    def relative(self) -> float | None:
        """The change as a share of the baseline's size, or None where that says nothing: at 0, or across it."""
        if not self.before or (self.after and (self.before > 0) != (self.after > 0)):
            return None
        return share if math.isfinite(share := (self.after - self.before) / abs(self.before)) else None

    @property
    def better(self) -> bool | None:
        """Whether an objective has improved. It is None for another output, and if nothing has changed."""
        if not self.output.optimised or self.after == self.before:
            return None
        return self.output.sign * self.after < self.output.sign * self.before


def is_coarse(problem: Problem, row: Row) -> bool:
    """Whether it is a run of another level than the last."""
    return (levels := problem.space.fidelity) is not None and row.x[levels.name] != levels.constant


def is_result(problem: Problem, row: Row) -> bool:
    """Whether it is done, and of the last level. Only then can it be set beside an answer."""
    return row.status == "done" and not is_coarse(problem, row)


def compare(problem: Problem, baseline: Row, outputs: Mapping[str, float]) -> dict[str, Change]:
    """The change of each output that both have, by name. A baseline that is no result has none to compare."""
    known = baseline.outputs if is_result(problem, baseline) else {}
    return {
        output.name: Change(output, known[output.name], outputs[output.name])
        for output in problem.outputs
        if output.name in known and math.isfinite(outputs.get(output.name, math.nan))
    }
