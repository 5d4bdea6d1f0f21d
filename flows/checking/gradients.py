"""Compare a simulator's gradients with finite differences, in few runs.

Two small steps in random directions confirm a right gradient. Only one that misses them costs more: a longer path to
tell an error from roughness, and then a step in each variable to name those at fault.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from surrogate_core.base.arrays import Floats
from surrogate_core.base.layout import aligned, listed
from surrogate_core.data.history import Row
from surrogate_core.spec.gradients import lacking_derivatives, slopes
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Real

from ..system.terminal import say
from .differences import ROUGHLY, TOLERANCE, Path
from .steps import Design, Steps

STEP = 0.003
LONG = (0.021, 0.047, 0.066, 0.1)
"""The lengths of a path that rises above roughness. They are uneven, so that no ripple fits them."""
SHORT = (0.0007, 0.0013, 0.0022)
"""Those of a path for an output that bends too much for the long one."""
FEW_RUNS, FEW_SECONDS = 6, 120.0
"""Within either, the variables at fault are looked for without being asked."""
_SCATTERS = 8.0
"""A single step must miss by so many times the scatter, which is known from only a few runs."""
_SHOWN = 20

Run = Callable[[Sequence[Design]], list[Row]]


def check_gradients(problem: Problem, base: Row, run: Run | None, thorough: bool = False) -> None:
    """Say which derivatives the done row `base` lacks and, given a way to `run`, whether the others are right."""
    if lacking := lacking_derivatives(problem, base.x, base.gradients):
        say(f"Warning: the run gave no finite derivative {lacking}. The study can do without, but needs more runs.")
    inactive, groups = problem.space.inactive(base.x), dict[tuple[str, ...], list[str]]()
    for name in problem.gradient_keys:
        if known := tuple(
            by for by in problem.space.smooth if by in base.gradients.get(name, ()) and by not in inactive
        ):
            groups.setdefault(known, []).append(name)
    for known, names in groups.items():
        if run is not None:
            for line in _Comparison(names, Steps(problem, base.x, known), base, run, thorough).findings():
                say(line)


@dataclass
class _Comparison:
    """For outputs that have derivatives by the same variables, and so can share their runs."""

    names: Sequence[str]
    steps: Steps
    base: Row
    run: Run
    thorough: bool
    _rows: dict[tuple[int, float], Row] = field(default_factory=dict)
    """By direction and length."""
    _singles: dict[tuple[int, float], Row] = field(default_factory=dict)
    """By coordinate and length."""

    def __post_init__(self) -> None:
        self._problem = self.steps.problem
        self._directions = self.steps.directions(
            np.array([self._slopes(name, self.base) for name in self.names]), (STEP, *LONG)
        )

    def findings(self) -> Iterator[str]:
        """Each as soon as it is known."""
        names = self.names
        yield f"Comparing the gradient{'s' * (len(names) > 1)} of {listed(names, 8)} with finite differences..."
        for name in names:
            first = {i: path for i in range(len(self._directions)) if (path := self._path(name, i, [STEP]))}
            if not first:
                yield f"The gradient of {name} cannot be checked, since {self._obstacle()}."
            elif all(path.close for path in first.values()):
                yield _agreement(name, max(path.error for path in first.values())) + "."
            else:
                yield from self._look_closer(name, max(first, key=lambda i: (not first[i].close, first[i].error)))

    def _look_closer(self, name: str, direction: int) -> Iterator[str]:
        path = self._path(name, direction, [STEP, *LONG])
        assert path is not None, "it has the first step at least"
        if not path.wrong and path.bound > TOLERANCE and path.bending > TOLERANCE * path.size:
            short = self._path(name, direction, [*SHORT, STEP])
            path = short if short and np.ptp(short.values) and (short.wrong or short.bound < path.bound) else path
        if path.wrong:
            yield (
                f"Warning: the gradient of {name} is wrong. Over a step of up to {path.lengths[-1]:.1%} of each range, "
                f"{name} changes by {path.values[-1] - path.values[0]:.4g}, but its gradient says "
                f"{path.foretold[-1]:.4g}."
            )
            yield from self._blame(name, path)
        elif not np.ptp(path.values) and not path.slopes.any():
            yield f"The gradient of {name} is zero, and {name} does not change near this design."
        elif path.bound <= ROUGHLY:
            yield f"{_agreement(name, path.bound)}, which is as much as {_limit(name, path)} let one tell."
        elif len(path.lengths) < 4:
            yield f"The gradient of {name} cannot be checked, since {self._obstacle()}."
        else:
            yield f"The gradient of {name} cannot be checked here: {_limit(name, path)} hide its slope."

    def _blame(self, name: str, whole: Path) -> Iterator[str]:
        """The variables whose own steps account for the drift of the `whole` path."""
        noise = _SCATTERS * whole.scatter + whole.resolution
        length = STEP if whole.lengths[-1] <= STEP or noise < abs(whole.drift) * STEP / 4 else LONG[1]
        columns, free = self.steps.columns, self._problem.space.free
        due = {i: x for i in columns if (i, length) not in self._singles and (x := self.steps.alone(i, length))}
        if not (self.thorough or len(due) <= FEW_RUNS or len(due) * (self.base.seconds or 0.0) <= FEW_SECONDS):
            yield f"`surrogate check --thorough` names the variables at fault, in {len(due)} more runs."
            return
        self._singles |= dict(zip(((i, length) for i in due), self.run(list(due.values())), strict=True))
        paths = {i: path for i in columns if (path := self._through(name, {length: self._singles.get((i, length))}))}
        worst = max((abs(path.drift) for path in paths.values()), default=0.0)
        size = math.hypot(*(path.size for path in paths.values()))
        least = max(worst / 20, TOLERANCE * size / len(columns), noise / length)
        table = [["variable", "mean derivative", "finite difference"]]
        for i, path in sorted(paths.items(), key=lambda pair: -abs(pair[1].drift)):
            variable = free[i]
            assert isinstance(variable, Real)
            if abs(path.drift) > least and path.error > TOLERANCE:
                step = float(variable.value(path.u[1, i])) - float(self.base.x[variable.name])
                rates = (path.foretold[1] / step, (path.values[1] - path.values[0]) / step)
                table.append([variable.name, *(f"{rate:z.4g}" for rate in rates)])
        if len(table) > 1:
            yield f"It is wrong in {listed([line[0] for line in table[1:]], _SHOWN)}:"
            yield from aligned(table[: _SHOWN + 1])[0]
        else:
            yield "No single variable could be shown to be at fault."
        yield "Mend it, or remove `gradient = true`. Each derivative is by the variable itself, in the study's units."

    def _path(self, name: str, direction: int, lengths: Sequence[float]) -> Path | None:
        """Along a direction, with any runs that this still takes."""
        missing = (length for length in lengths if (direction, length) not in self._rows)
        due = {length: x for length in missing if (x := self.steps.along(self._directions[direction], length))}
        self._rows |= dict(zip(((direction, length) for length in due), self.run(list(due.values())), strict=True))
        return self._through(name, {length: self._rows.get((direction, length)) for length in lengths})

    def _through(self, name: str, rows: dict[float, Row | None]) -> Path | None:
        """From the base through those of the rows, by their rising lengths, that are done and have the derivatives."""
        usable = {0.0: self.base} | {length: row for length, row in rows.items() if row and row.status == "done"}
        found = {length: each for length, row in usable.items() if np.isfinite(each := self._slopes(name, row)).all()}
        if len(found) < 2 or 0.0 not in found:
            return None
        u = np.array([self._problem.space.encode(usable[length].x) for length in found])
        values = np.array([usable[length].outputs[name] for length in found])
        return Path(np.array(list(found)), u, values, np.array(list(found.values())))

    def _slopes(self, name: str, row: Row) -> Floats:
        """Along the unit cube, and 0 for the coordinates that do not move."""
        every = slopes(self._problem, row.x, row.gradients)[list(self._problem.gradient_keys).index(name)]
        return np.where(np.isin(np.arange(len(every)), self.steps.columns), every, 0.0)

    def _obstacle(self) -> str:
        if failed := next((row for row in self._rows.values() if row.status != "done"), None):
            return f"a run nearby failed ({failed.message.splitlines()[0]})"
        if any(lacking_derivatives(self._problem, row.x, row.gradients) for row in self._rows.values()):
            return "the runs nearby lack it"
        return "the rules and conditions leave no room for a step"


def _agreement(name: str, error: float) -> str:
    percent = max(math.ceil(1000 * error), 1) / 10
    within = f"{percent:.{1 if percent < 10 else 0}f}%"
    return f"The gradient of {name} agrees with finite differences, along steps in all variables, to within {within}"


def _limit(name: str, path: Path) -> str:
    """What keeps differences from being exact, in the plural."""
    if not np.ptp(path.values) or path.resolution > path.scatter:
        return f"the few digits of {name}"
    return f"the bends and the roughness of {name}"
