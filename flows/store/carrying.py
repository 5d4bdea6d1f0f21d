"""Carry a study's rows over to its edited problem. No value is lost, and none changes its meaning."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from surrogate_core.base.arrays import Value
from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError, suggest
from surrogate_core.data.history import Row
from surrogate_core.data.results import failed_by_problem, finished
from surrogate_core.spec.gradients import Gradients
from surrogate_core.spec.past import Past
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Choice, Fixed, Levels, Variable

from .meanings import changed_meanings
from .pinning import varied

_OTHER_STORE = "Undo that edit, or use a new store (--store)."


@dataclass(frozen=True)
class Carrier:
    """From the `old` problem and its `rows` to the `new` one. A refusal is an `InputError` at the key to mend."""

    old: Problem
    new: Problem
    past: Past
    rows: Sequence[Row]

    @cached_property
    def renamed(self) -> dict[str, str]:
        """The new name of each of the old problem's variables and outputs that has one."""
        return self._renamed("variables") | self._renamed("outputs")

    def added(self, section: str) -> list[str]:
        before = _names(self.old, section)
        return [name for name in _names(self.new, section) if name not in (*before, *self.renamed.values())]

    def dropped(self, section: str) -> list[str]:
        return [name for name in _names(self.old, section) if name not in (*_names(self.new, section), *self.renamed)]

    @cached_property
    def carried(self) -> list[Row]:
        """Every row, under the new problem."""
        self._check_for_unstated_renaming()
        self._check_abscissae()
        self._check_coarse_rows()
        return [self._with_outputs(self._with_design(self._with_gradients(row))) for row in self.rows]

    @cached_property
    def problem(self) -> Problem:
        """The new problem, in which each fixed variable that has other values in the rows is pinned."""
        spec, before = self.new.to_dict(), self.old.to_dict()["variables"]
        for variable in self.new.space.variables:
            name, entry = variable.name, spec["variables"][variable.name]
            held = list(dict.fromkeys(row.x[name] for row in self.carried))
            if (misfit := _misfit(variable, held)) is not None:
                problem = f"the stored rows would change their meaning, since one has {name} = {misfit!r}"
                raise InputError(f"variables.{name}", problem, _OTHER_STORE)
            if isinstance(variable, Fixed) and not isinstance(variable, Levels) and not all(map(variable.holds, held)):
                entry["varied"] = varied(variable.constant, held, before.get(self._earlier(name), {}))
        return Problem.from_dict(spec)

    def notices(self) -> Iterator[str]:
        """What the user should know of the way in which the rows were carried over."""
        unstated = set(self.added("variables")) - set(self.past.was)
        for v in self.new.space.variables:
            if v.name in unstated and isinstance(v, Fixed) and all(row.x[v.name] == v.constant for row in self.carried):
                yield f"The earlier rows are taken to have had {v.name} = {v.constant!r} too, since it has no `was`."
        for name in self.dropped("variables"):
            if len({row.x[name] for row in self.rows if row.status == "done"}) > 1:
                yield (
                    f"Warning: {name} varied among the earlier rows, and the models can no longer explain that. "
                    f"If it matters, fix it with {name} = {{ value = ... }} instead. Its values are kept."
                )
        if dropped := [name for name in self.dropped("outputs") if name not in self.old.formulas]:
            yield f"The values of {', '.join(dropped)} stay in the store, and return if you add the output again."
        for name, (before, after) in self._successors.items():
            if before not in self._moved and name not in self.new.formulas and before not in self.old.formulas:
                yield (
                    f"{name} was {_kind(before)} and is now {_kind(after)}. The earlier values stay in the store, "
                    "and return if you undo that."
                )
        yield from changed_meanings(self.old, self.new, self.rows, self.carried, self.renamed)
        for name, unit in self.new.units.items():
            if (before := self.old.units.get(self._earlier(name), "")) and unit and unit != before:
                yield f"Warning: the unit of {name} went from {before} to {unit}. No stored value is converted."

    def _earlier(self, name: str) -> str:
        return next((old for old, new in self.renamed.items() if new == name), name)

    def _renamed(self, section: str) -> dict[str, str]:
        before, renamed = _names(self.old, section), {}
        for name in _names(self.new, section):
            stated, place = self.past.renamed_from.get(name, ""), f"{section}.{name}.renamed_from"
            old = stated.partition("/")[0] if name in self.new.curves else stated
            if old == name:
                continue
            if old in before and name in before:
                raise InputError(place, f"the store has both {old!r} and {name!r}", f"Drop {name!r} first, and run.")
            if old in before:
                renamed[old] = name
            elif old and name not in before and not self._once_had(section, old):
                raise InputError(place, f"the store's {section} do not include {old!r}", suggest(old, before))
        return renamed

    def _once_had(self, section: str, name: str) -> bool:
        return any(key.partition("/")[0] == name for row in self.rows for key in row.dropped.get(section, ()))

    @cached_property
    def _successors(self) -> dict[str, tuple[str, str]]:
        """For each output that the old problem had too, its key there and its key now."""
        earlier = {self.renamed.get(name, name): name for name in self.old.output_names}
        names = (name for name in self.new.output_names if name in earlier)
        return {name: (_key(self.old, earlier[name]), _key(self.new, name)) for name in names}

    @cached_property
    def _moved(self) -> dict[str, str]:
        """The new key of each of the old problem's outputs whose values mean the same under it."""
        return {
            before: after
            for name, (before, after) in self._successors.items()
            if _kind(before) == _kind(after) or (_over(before) and _over(after) and self._stated(name) == before)
        }

    def _stated(self, name: str) -> str:
        """The key that an output's `renamed_from` stands for."""
        old = self.past.renamed_from.get(name, "")
        if name not in self.new.curves:
            return old.partition("/")[0]
        return old if _over(old) else f"{old}/{self.new.curves[name]}"

    def _check_abscissae(self) -> None:
        """Only the user knows whether another `over` is a new name for the abscissa, or another quantity."""
        for name, (before, after) in self._successors.items():
            if not (_over(before) and _over(after)) or before in self._moved or self.past.renamed_from.get(name) == "":
                continue
            if any(before.partition("/")[0] in row.outputs for row in self.rows):
                remedy = (
                    f'If only the name has changed, write renamed_from = "{before}", and if not, renamed_from = "".'
                )
                raise InputError(f"outputs.{name}.over", f"the stored curves are over {_over(before)!r}", remedy)

    def _check_coarse_rows(self) -> None:
        """Without their variable, the results of coarse levels would pass for true ones."""
        if (levels := self.old.space.fidelity) is None or levels.name not in self.dropped("variables"):
            return
        if any(row.status != "failed" and row.x[levels.name] != levels.constant for row in self.rows):
            problem = f"{levels.name} is gone, so the stored rows of its coarse levels would pass for true ones"
            entry = f"{levels.name} = {{ value = {json.dumps(levels.constant, ensure_ascii=False)} }}"
            raise InputError("variables", problem, f"Keep it as {entry}, or use a new store (--store).")

    def _check_for_unstated_renaming(self) -> None:
        """An output that only seems to be new would leave the study without results, and spend its budget again."""
        before, after = (problem.to_dict()["outputs"] for problem in (self.old, self.new))
        gone = [name for name in self.dropped("outputs") if name not in self.old.formulas]
        for name in self.added("outputs"):
            if name in self.past.renamed_from or name in self.new.formulas:
                continue
            alike = [old for old in gone if _purpose(before[old]) == _purpose(after[name])]
            if alike := difflib.get_close_matches(name, gone, n=1) or alike:
                remedy = f'If it is the same output, add renamed_from = "{alike[0]}", and if not, renamed_from = "".'
                raise InputError(f"outputs.{name}", f"it is new, and the store's {alike[0]!r} is gone", remedy)

    def _with_design(self, row: Row) -> Row:
        known, x = _known(row.x, row.dropped.get("variables", {}), self.renamed, self.past.renamed_from), {}
        space, unknown = self.new.space, []
        for variable in space.variables:
            if variable.name in known:
                x[variable.name] = known.pop(variable.name)
            elif variable.when and variable.name not in self.past.was:
                x[variable.name] = space.rests[variable.name]
                unknown.append(variable)
            else:
                x[variable.name] = self._was(variable)
        inactive = self._inactive(x) if unknown else ()
        x |= {variable.name: self._was(variable) for variable in unknown if variable.name not in inactive}
        return replace(row, x=x, dropped=_with(row.dropped, "variables", known))

    def _inactive(self, x: Mapping[str, Value]) -> tuple[str, ...]:
        """A row needs no value for these. One with a value of the wrong type cannot be judged, and is refused later."""
        space = self.new.space
        misfit = any(_misfit(variable, [x[variable.name]]) is not None for variable in space.variables)
        return tuple(space.conditions) if misfit else space.inactive(x)

    def _with_gradients(self, row: Row) -> Row:
        """Derivatives stay in the row when the study has no more use for them, and follow their names."""
        if not row.gradients:
            return row
        dropped = {key for values in row.dropped.values() for key in values}
        stated = self.past.renamed_from.items()
        returning = {old: new for new, old in stated if old in dropped and new not in (*dropped, *self.old.units)}
        return replace(row, gradients=renamed_gradients(row.gradients, returning | self.renamed))

    def _with_outputs(self, row: Row) -> Row:
        keys, new = {name: _key(self.new, name) for name in self.new.simulated_names}, self.new
        computed = [name for name in self.old.formulas if self._moved.get(name) not in keys]
        own = {_key(self.old, name): value for name, value in row.outputs.items() if name not in computed}
        stated = {_key(new, name): self._stated(name) for name in new.output_names if name in self.past.renamed_from}
        known = _known(own, self._keyed(row.dropped.get("outputs", {})), self._moved, stated)
        outputs = {name: known.pop(key) for name, key in keys.items() if key in known}
        row = replace(row, dropped=_with(row.dropped, "outputs", known))
        if failed_by_problem(row):
            return finished(new, row, outputs, None)
        return row if row.status == "pending" else replace(row, outputs=new.completed(row.x, outputs))

    def _keyed(self, dropped: Mapping[str, Any]) -> dict[str, Any]:
        """A curve that arrived after it was dropped has no known abscissa. It must still not pass for a number."""
        late = {key: key.rstrip("/") for key, value in dropped.items() if isinstance(value, Curve) and not _over(key)}
        keys = {key: f"{name}/{self.new.curves.get(name, '')}" for key, name in late.items()}
        return {keys.get(key, key): value for key, value in dropped.items()}

    def _was(self, variable: Variable) -> Value:
        if variable.name in self.past.was:
            return self.past.was[variable.name]
        if isinstance(variable, Fixed):
            return variable.constant
        remedy = f"State the value that it had in them, like was = {variable.value(0.5)!r}."
        if gone := self.dropped("variables"):
            old = next(iter(difflib.get_close_matches(variable.name, gone)), gone[0])
            remedy += f' Or, if it is an earlier variable, add renamed_from = "{old}".'
        raise InputError(f"variables.{variable.name}", "it is new, and the store has rows without it", remedy)


def renamed_gradients(gradients: Gradients, renamed: Mapping[str, str]) -> Gradients:
    """Under the new names of outputs and variables. What an earlier bearer of such a name has left is given up."""

    def moved(values: Mapping[str, Any]) -> dict[str, Any]:
        return {renamed.get(key, key): value for key, value in values.items() if key not in renamed.values()}

    return {name: kept for name, each in moved(gradients).items() if (kept := moved(each))}


def _known(
    current: Mapping[str, Any], dropped: Mapping[str, Any], moved: Mapping[str, str], stated: Mapping[str, str]
) -> dict[str, Any]:
    """A row's values and those that it once had, under their new keys. `stated` has the old key of some new ones."""
    known = {**dropped, **{moved.get(key, key): value for key, value in current.items()}}
    for key, old in stated.items():
        if old in dropped and old in known and key not in known:
            known[key] = known.pop(old)
    return known


def _key(problem: Problem, name: str) -> str:
    """What an output's values are kept under once it is dropped: its name, and for a curve NAME/OVER."""
    return f"{name}/{problem.curves[name]}" if name in problem.curves else name


def _over(key: str) -> str:
    return key.partition("/")[2]


def _kind(key: str) -> str:
    return f"a curve over {_over(key)}" if _over(key) else "a number"


def _names(problem: Problem, section: str) -> tuple[str, ...]:
    return problem.space.names if section == "variables" else problem.output_names


def _purpose(entry: Mapping[str, Any]) -> set[object]:
    return {entry.get("goal"), *(key for key in ("at_least", "at_most", "equals") if key in entry)}


def _with(dropped: Mapping[str, dict[str, Value]], section: str, values: dict[str, Value]) -> dict[str, Any]:
    return {key: kept for key, kept in {**dropped, section: values}.items() if kept}


def _misfit(variable: Variable, held: Iterable[Value]) -> object:
    """A stored value that the variable could not have, bounds aside."""
    for value in held:
        if isinstance(variable, Choice | Fixed):
            sample = variable.constant if isinstance(variable, Fixed) else variable.values[0]
            if any(isinstance(value, kind) != isinstance(sample, kind) for kind in (str, bool)):
                return value
        else:
            try:
                variable.read(value, variable.name)
            except InputError:
                return value
    return None
