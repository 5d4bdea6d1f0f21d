"""What has been asked and answered: rows in the user's units, and the same as arrays for strategies."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..base.arrays import Floats, Ints, Mask, Value
from ..spec.problem import Problem

Status = Literal["pending", "done", "failed"]
IMPORTED = "imported"


@dataclass(frozen=True)
class Row:
    """One evaluation.

    Attributes:
        id: The row's number, from 0.
        x: The design, by variable.
        outputs: The results, by output.
        status: "pending", "done" or "failed".
        iteration: The iteration that proposed it, from 1, or 0 if none did.
        origin: Why the design was chosen, such as "start", or "imported".
        message: Why it failed.
        started: When the simulator started, in Unix seconds.
        seconds: How long the simulator ran.
        worker: Where it ran.
    """

    id: int
    x: dict[str, Value]
    outputs: dict[str, float] = field(default_factory=dict)
    status: Status = "pending"
    iteration: int = 0
    origin: str = ""
    message: str = ""
    started: float | None = None
    seconds: float | None = None
    worker: str = ""


@dataclass(frozen=True)
class Iteration:
    """One answer to `ask`: the strategy's `info` and `state` after it, and the `progress` before it."""

    number: int
    strategy: str
    rows: int
    """How many rows the study had, this iteration's included."""
    info: dict[str, Any]
    state: dict[str, Any]
    progress: dict[str, Any]


@dataclass(frozen=True)
class History:
    """Every row as read-only arrays. A row's id is its index."""

    u: Floats
    """(n, d) in the unit cube; outside it for a row that is outside the bounds."""
    y: Floats
    """(n, m) in the user's units and signs; NaN unless the row is done."""
    done: Mask
    failed: Mask
    allowed: Mask
    """Within today's bounds and rules. Other rows inform models, and are never the best."""
    feasible: Mask
    """Done, allowed and within every output's limits."""
    imported: Mask
    iteration: Ints

    def __len__(self) -> int:
        return len(self.done)

    @cached_property
    def pending(self) -> Mask:
        return ~(self.done | self.failed)

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """Models of these very rows, kept so that progress and proposals share one fit."""
        return {}


class Ledger:
    """The rows of a study, with the arrays of `History` kept in step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rows: list[Row] = []
        self._arrays = {f.name: np.zeros(0, dtype=bool) for f in fields(History)} | {
            "u": np.zeros((0, problem.space.dimension)),
            "y": np.zeros((0, len(problem.outputs))),
            "iteration": np.zeros(0, dtype=int),
        }
        self._snapshot: History | None = None

    def append(self, row: Row) -> Floats:
        """Add the row with the next id, and return its point."""
        i = len(self.rows)
        if i == len(self._arrays["u"]):
            self._arrays = {k: np.resize(a, (2 * i + 64, *a.shape[1:])) for k, a in self._arrays.items()}
        self._arrays["u"][i] = u = self.problem.space.encode(row.x)
        self._arrays["allowed"][i] = self.problem.admits(row.x)
        self._arrays["imported"][i] = row.origin == IMPORTED
        self._arrays["iteration"][i] = row.iteration
        self.rows.append(row)
        self.update(row)
        return u

    def update(self, row: Row) -> None:
        """Replace a row with a later state of itself."""
        arrays, i, done = self._arrays, row.id, row.status == "done"
        y = [row.outputs[name] if done else np.nan for name in self.problem.output_names]
        within = all(o.lower <= value <= o.upper for o, value in zip(self.problem.outputs, y, strict=True))
        arrays["y"][i], arrays["done"][i], arrays["failed"][i] = y, done, row.status == "failed"
        arrays["feasible"][i] = within and arrays["allowed"][i]
        self.rows[i] = row
        self._snapshot = None

    @property
    def history(self) -> History:
        if self._snapshot is None:
            arrays: dict[str, Any] = {name: a[: len(self.rows)].copy() for name, a in self._arrays.items()}
            for array in arrays.values():
                array.flags.writeable = False
            self._snapshot = History(**arrays)
        return self._snapshot
