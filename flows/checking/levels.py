"""What one design's runs on all levels show."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from surrogate_core.base.layout import aligned
from surrogate_core.data.history import Row
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.units import titled
from surrogate_core.spec.variables import Levels

from ..store.summary import duration, shown

TIMED = 5.0
"""Seconds from which a run's time is that of its work, and no longer that of starting it."""
OFF = 3.0
"""The factor by which a time must differ from its stated cost to be worth a warning."""
_WIDTH = 100


def compare_levels(problem: Problem, levels: Levels, rows: Sequence[Row]) -> Iterator[str]:
    """A table of the `rows`, which go from coarse to fine, and warnings of levels that do not look as stated."""
    names = problem.number_names
    table = [[levels.name, "time", *(titled(name, problem.units[name]) for name in names)]]
    for level, row in zip(levels.values, rows, strict=True):
        outputs = (shown(row.outputs[name]) if name in row.outputs else "" for name in names)
        table.append([str(level), duration(row.seconds or 0.0), *outputs])
    yield "This design on each level:"
    yield from (line for block in aligned(table, _WIDTH) for line in block)
    for first, second in pairwise(rows):
        if first.outputs == second.outputs:
            yield (
                f"Warning: {levels.name} = {first.x[levels.name]} and {second.x[levels.name]} gave identical results. "
                f"Unless that is to be expected, see that {levels.name} reaches the solver."
            )
    last = rows[-1].seconds or 0.0
    for i, row in enumerate(rows[:-1]):
        seconds, level = row.seconds or 0.0, f"{levels.name} = {levels.values[i]}"
        stated = levels.costs[i] / levels.costs[-1] if levels.costs else None
        if seconds > max(TIMED, last):
            yield f"Warning: {level} took longer than the last level. List the levels from coarse to fine."
        elif stated and max(seconds, stated * last) > max(TIMED, OFF * min(seconds, stated * last)):
            yield (
                f"Warning: {level} took {seconds / last:.2g} of the last level's time, but `costs` say {stated:.2g}. "
                "Unless they count something else, mend them, or leave them out to have them measured."
            )
