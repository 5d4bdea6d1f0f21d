"""The answer beside the baseline, in the words that status, the report and Prefect share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogate_core.analysis.baseline import Change, compare, is_coarse, is_result
from surrogate_core.analysis.wording import level_words
from surrogate_core.base.layout import listed
from surrogate_core.data.history import Row
from surrogate_core.data.misfit import Misfit
from surrogate_core.goals import goal_of
from surrogate_core.spec.inactive import marked, quantities
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.units import quantity, with_unit

_NAMED = 4
"""Outputs that a sentence names."""


@dataclass(frozen=True)
class Comparison:
    """The `baseline` against the `leaders`, which are the best row or the front. There may be none yet."""

    problem: Problem
    baseline: Row
    leaders: Sequence[Row]

    @property
    def fault(self) -> str:
        """Why the baseline is not a feasible result, as the rest of a sentence about it, or nothing."""
        problem, row = self.problem, self.baseline
        if row.status != "done":
            return "has no result yet" if row.status == "pending" else "failed, so there is nothing to compare with"
        if (levels := problem.space.fidelity) and is_coarse(problem, row):
            return f"is a coarse run, at {level_words(levels, row.x[levels.name])}, so there is nothing to compare with"
        limited = (problem.outputs[j] for j in problem.constraints if problem.output_names[j] in row.outputs)
        if broken := [o.name for o in limited if not o.lower <= row.outputs[o.name] <= o.upper]:
            return f"is infeasible: it breaks the limit{'s' * (len(broken) > 1)} of {listed(broken, _NAMED)}"
        if not problem.admits(row.x):
            return "lies outside the bounds or the rules"
        lacking = [name for j in problem.wanted if (name := problem.output_names[j]) not in row.outputs]
        if lacking:
            return f"has no value of {listed(lacking, _NAMED)}"
        return "does not reach all the data" if problem.shortfalls(row.outputs) else ""

    @property
    def beaten_by(self) -> int | None:
        """How many leaders are better than the baseline in every objective or in the fit, or None if unknown."""
        if self.problem.measured:
            return self._fits_better()
        names = [self.problem.output_names[j] for j in self.problem.objectives]
        known = is_result(self.problem, self.baseline) and all(name in self.baseline.outputs for name in names)
        if not (names and known and self.leaders):
            return None
        return sum(all(changes[name].better for name in names) for changes in map(self._changes, self.leaders))

    @property
    def words(self) -> str:
        """The comparison in a sentence or two, or nothing if there is none to make."""
        who, fault = f"baseline (evaluation {self.baseline.id})", self.fault
        if (count := self.beaten_by) is None:
            return f"The {who} {fault}." if fault else ""
        several, best = goal_of(self.problem).several, self.leaders[0]
        if any(row.id == self.baseline.id for row in self.leaders):
            return f"The {who} is on the front." if several else f"No design beats the {who} yet."
        if several:
            beat = "beats" if count == 1 else "beat"
            words = f"Of the designs on the front, {count or 'none'} {beat} the {who} in every objective."
        elif moves := [f"the misfit of {_moved(change)}" for change in self._misfits().values()]:
            words = f"Against the {who}, {'; '.join(moves[:_NAMED])}{'; and so on' * (len(moves) > _NAMED)}."
        else:
            change = self._changes(best)[self.problem.output_names[self.problem.objectives[0]]]
            words = f"Against the {who}, {_moved(change)}."
        return f"{words} The baseline {fault}." if fault else words

    def cells(self, outputs: Mapping[str, float], x: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
        """By variable and output, the baseline's value and the change to a design, as text. Empty for the baseline."""
        row, units = self.baseline, self.problem.units
        if not is_result(self.problem, row) or (row.x == x and row.outputs == outputs):
            return {}
        changes = {name: changed(change) for name, change in self._changes_to(outputs).items()}
        values = {name: quantity(v, units[name]) for name, v in row.outputs.items() if name not in self.problem.curves}
        return {
            name: (text, changes.get(name, "")) for name, text in (quantities(self.problem, row.x) | values).items()
        }

    def to_dict(self) -> dict[str, Any]:
        """What `status --json` says of the baseline. `changes` lead to the best row, so a front has none."""
        row, single = self.baseline, len(self.leaders) == 1 and not goal_of(self.problem).several
        found = self._changes(self.leaders[0]) if single else {}
        changes = {name: {"change": c.after - c.before, "relative": c.relative} for name, c in found.items()}
        x = marked(self.problem, row.x, None)
        design = {"id": row.id, "status": row.status, "feasible": not self.fault, "x": x, "outputs": row.outputs}
        if self.problem.measured:
            design["misfit"] = self.problem.misfits(row.outputs) if row.status == "done" else {}
        return design | {"changes": changes, "beaten_by": self.beaten_by, "comparison": self.words}

    def _changes(self, row: Row) -> dict[str, Change]:
        return self._changes_to(row.outputs)

    def _changes_to(self, outputs: Mapping[str, Any]) -> dict[str, Change]:
        numbers = {name: value for name, value in outputs.items() if name not in self.problem.curves}
        return compare(self.problem, self.baseline, numbers)

    def _misfits(self) -> dict[str, Change]:
        """The change in the misfit of each matched output, to three digits."""
        before, after = (self.problem.misfits(row.outputs) for row in (self.baseline, self.leaders[0]))
        matched = (output for output in self.problem.outputs if output.name in before)
        return {o.name: Change(o, float(f"{before[o.name]:.3g}"), float(f"{after[o.name]:.3g}")) for o in matched}

    def _fits_better(self) -> int | None:
        known = self.baseline.status == "done" and self.problem.misfits(self.baseline.outputs)
        if not (known and len(known) == len(self.problem.measured) and self.leaders):
            return None
        misfit = Misfit.of(self.problem)
        before, after = (misfit.deviance(misfit.squares(row.outputs)) for row in (self.baseline, self.leaders[0]))
        return int(after < before)


def changed(change: Change) -> str:
    """A change as a percentage or, where that says nothing, in the output's unit."""
    if change.after == change.before:
        return "unchanged"
    if (share := change.relative) is None or abs(share) > 100:
        return with_unit(f"{change.after - change.before:+.4g}", change.output.unit)
    digits = 3 if abs(share) < 0.99 else 5  # a fall to nearly nothing is not one of 100%
    return f"{np.format_float_positional(100 * share, digits, fractional=False, sign=True, trim='-')}%"


def _moved(change: Change) -> str:
    name, unit = change.output.name, change.output.unit
    before, after = quantity(change.before, unit), quantity(change.after, unit)
    if change.after == change.before:
        return f"{name} stays at {before}"
    return f"{name} {'rises' if change.after > change.before else 'falls'} from {before} to {after} ({changed(change)})"
