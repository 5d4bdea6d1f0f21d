"""What has been asked and answered: rows in the user's units, and the same as arrays for strategies."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np

from ..base.arrays import Floats, Ints, Mask, Value
from ..spec.gradients import slopes
from ..spec.problem import Problem
from .costs import level_costs
from .misfit import Misfit

Status = Literal["pending", "done", "failed"]
IMPORTED = "imported"


@dataclass(frozen=True)
class Row:
    """One evaluation.

    Attributes:
        id: The row's number, from 0.
        x: The design, by variable.
        outputs: The results, by output: a number, or a `Curve` for an output with `over`. A failed row has those that
            its run did produce. A done row can lack an output that was added later, or a formula that is undefined.
        status: "pending", "done" or "failed".
        iteration: The iteration that proposed it, from 1, or 0 if none did.
        origin: Why the design was chosen, such as "start", or "imported".
        message: Why it failed.
        started: When the simulator started, in Unix seconds.
        seconds: How long the simulator ran.
        worker: Where it ran.
        dropped: The values of `variables` and of `outputs` that the study no longer has, under those two keys.
        gradients: For each output with `gradient = true`, the derivatives that the run gave, by variable.
    """

    id: int
    x: dict[str, Value]
    outputs: dict[str, Any] = field(default_factory=dict)
    status: Status = "pending"
    iteration: int = 0
    origin: str = ""
    message: str = ""
    started: float | None = None
    seconds: float | None = None
    worker: str = ""
    dropped: dict[str, dict[str, Value]] = field(default_factory=dict)
    gradients: dict[str, dict[str, float]] = field(default_factory=dict)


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
    """Every row as read-only arrays. A row's id is its index.

    A run of a coarse level is no result: it counts as partial, and has no outputs here. They are in `lower`.
    """

    u: Floats
    """(n, d) in the unit cube; outside it for a row that is outside the bounds."""
    y: Floats
    """(n, m) in the user's units and signs; NaN for a curve, where a row lacks an output, and unless it succeeded."""
    done: Mask
    """Finished without failure, and with every output that the study wants."""
    failed: Mask
    allowed: Mask
    """Within today's bounds and rules. Other rows inform models, and are never the best."""
    feasible: Mask
    """Done, allowed and within every output's limits."""
    imported: Mask
    iteration: Ints
    partial: Mask
    """Finished without failure, but without a wanted output. Such rows inform the models of the outputs they have."""
    slopes: Floats
    """(n, outputs with gradients, d): the derivatives along the unit cube; NaN where a row has none."""
    level: Ints
    """The index of the row's level: 0 in a study without `levels`, and -1 for one that is no longer listed."""
    squares: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """(n, g): the sum of squared residuals in each group of the problem's `Misfit`; NaN unless the row is done."""
    outputs: Sequence[Mapping[str, Any]] = ()
    """Each row's own outputs, which include its curves. Empty if the problem has neither curves nor data."""
    lower: Sequence["History"] = ()
    """For each coarse level its own rows, as if it were the last level."""
    costs: tuple[float, ...] = (1.0,)
    """What a run of each level costs, in runs of the last."""

    def __len__(self) -> int:
        return len(self.done)

    @cached_property
    def succeeded(self) -> Mask:
        """Done or partial: the rows whose status is `done`."""
        return self.done | self.partial

    @cached_property
    def pending(self) -> Mask:
        return ~(self.succeeded | self.failed)

    @cached_property
    def coarse(self) -> Mask:
        """The rows that are not of the last level."""
        return np.asarray(self.level != len(self.lower))

    @cached_property
    def spent(self) -> float:
        """How much of the budget the rows take, pending ones included. A level that is gone counts as the cheapest."""
        return round(float(np.array(self.costs)[np.maximum(self.level[~self.imported], 0)].sum()), 9)

    @cached_property
    def finest(self) -> "History":
        """The rows of the last level alone, numbered anew."""
        return self.of(~self.coarse) if self.coarse.any() else self

    def of(self, rows: Mask) -> "History":
        """Some of the rows, numbered anew."""
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return replace(self, **arrays, outputs=list(compress(self.outputs, rows)))

    def awaiting(self, u: Floats, levels: Sequence[int]) -> "History":
        """The history with further pending rows at the points u (k, d), on these levels."""
        level, lower = np.array(levels, dtype=int), list[History]()
        for i, each in enumerate(self.lower):
            own = replace(each, lower=()).awaiting(u[level == i], level[level == i].tolist())
            lower.append(replace(own, lower=tuple(lower)))
        given, arrays = {"u": u, "level": level, "allowed": True}, dict[str, Any]()
        for name in _ARRAYS:
            old = getattr(self, name)
            blank = given.get(name, np.nan if old.dtype == float else 0)
            arrays[name] = np.concatenate([old, np.full((len(u), *old.shape[1:]), blank, old.dtype)])
        outputs = [*self.outputs, *[{}] * len(u)] if self.outputs else ()
        return replace(self, **arrays, outputs=outputs, lower=tuple(lower))

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """Models of these very rows, kept so that progress and proposals share one fit."""
        return {}


_ARRAYS = tuple(f.name for f in fields(History) if f.name not in ("outputs", "lower", "costs"))


def is_partial(problem: Problem, row: Row) -> bool:
    """Whether a row is done, and lacks an output that the study wants, or a stretch of a curve that has data."""
    if row.status != "done":
        return False
    lacking = any(problem.output_names[j] not in row.outputs for j in problem.wanted)
    return lacking or bool(problem.shortfalls(row.outputs))


class Ledger:
    """The rows of a study, with the arrays of `History` kept in step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rows: list[Row] = []
        self._misfit = Misfit.of(problem)
        self._arrays = {name: np.zeros(0, dtype=bool) for name in _ARRAYS} | {
            "squares": np.zeros((0, len(self._misfit.groups))),
            "u": np.zeros((0, problem.space.dimension)),
            "y": np.zeros((0, len(problem.outputs))),
            "iteration": np.zeros(0, dtype=int),
            "slopes": np.zeros((0, len(problem.gradient_keys), problem.space.dimension)),
            "level": np.zeros(0, dtype=int),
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
        self._arrays["level"][i] = levels.place(row.x[levels.name]) if (levels := self.problem.space.fidelity) else 0
        self.rows.append(row)
        self.update(row)
        return u

    def update(self, row: Row) -> None:
        """Replace a row with a later state of itself."""
        arrays, i, problem = self._arrays, row.id, self.problem
        known = row.outputs if row.status == "done" else {}
        y = [np.nan if name in problem.curves else known.get(name, np.nan) for name in problem.output_names]
        done = row.status == "done" and not is_partial(problem, row)
        within = done and all(problem.outputs[j].lower <= y[j] <= problem.outputs[j].upper for j in problem.constraints)
        arrays["y"][i], arrays["done"][i], arrays["failed"][i] = y, done, row.status == "failed"
        arrays["feasible"][i], arrays["partial"][i] = within and arrays["allowed"][i], row.status == "done" and not done
        if self._misfit.groups:
            arrays["squares"][i] = self._misfit.squares(row.outputs) if done else np.nan
        if problem.gradient_keys:
            arrays["slopes"][i] = slopes(problem, row.x, row.gradients if known else {})
        self.rows[i] = row
        self._snapshot = None

    @property
    def history(self) -> History:
        if self._snapshot is None:
            arrays: dict[str, Any] = {name: a[: len(self.rows)].copy() for name, a in self._arrays.items()}
            for array in arrays.values():
                array.flags.writeable = False
            outputs = [row.outputs for row in self.rows] if self.problem.curves or self.problem.measured else ()
            self._snapshot = History(**arrays, outputs=outputs)
            if levels := self.problem.space.fidelity:
                seconds = [row.seconds if row.status == "done" else None for row in self.rows]
                costs = level_costs(levels, arrays["level"], np.array(seconds, dtype=float))
                self._snapshot = _by_level(self._snapshot, tuple(costs.tolist()))
        return self._snapshot


def _by_level(every: History, costs: tuple[float, ...]) -> History:
    """The history in which only the last level's rows have results, from the one in which all do."""
    lower: list[History] = []
    for level in range(len(costs) - 1):
        lower.append(replace(every.of(every.level == level), lower=tuple(lower), costs=(1.0,) * (level + 1)))
    fine = every.level == len(lower)
    return replace(
        every,
        y=np.where(fine[:, None], every.y, np.nan),
        slopes=np.where(fine[:, None, None], every.slopes, np.nan),
        done=every.done & fine,
        feasible=every.feasible & fine,
        partial=every.partial | (every.done & ~fine),
        outputs=[outputs if own else {} for outputs, own in zip(every.outputs, fine, strict=False)],
        lower=tuple(lower),
        costs=costs,
    )
