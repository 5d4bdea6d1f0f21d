"""What an edit of `levels` or of `when` makes of the earlier rows, in words."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from surrogate_core.base.layout import listed
from surrogate_core.data.history import IMPORTED, Row
from surrogate_core.spec.problem import Problem


def changed_meanings(
    old: Problem, new: Problem, before: Sequence[Row], after: Sequence[Row], renamed: Mapping[str, str]
) -> Iterator[str]:
    """A notice for each way in which some rows count differently `after` the edit."""
    done = [(first, second) for first, second in zip(before, after, strict=True) if second.status == "done"]
    yield from _of_levels(old, new, done)
    if (levels := old.space.fidelity) and not new.space.fidelity:
        coarse = sum(row.x[levels.name] != levels.constant and row.origin != IMPORTED for row in before)
        yield from [f"Without `levels`, the budget counts each coarse run ({coarse}) as a whole one."] * bool(coarse)
    conditions = [{renamed.get(v.name, v.name): v.when for v in each.space.variables if v.when} for each in (old, new)]
    if conditions[0] != conditions[1]:
        yield from _of_conditions(old, new, done, renamed)


def _of_levels(old: Problem, new: Problem, done: Sequence[tuple[Row, Row]]) -> Iterator[str]:
    if (levels := new.space.fidelity) is None:
        return
    name, earlier = levels.name, old.space.fidelity
    gone, demoted = Counter[object](), Counter[object]()
    for before, after in done:
        level = after.x[name]
        if not levels.holds(level):
            gone[level] += earlier is None or earlier.holds(before.x[earlier.name])
        elif level != levels.constant:
            demoted[level] += earlier is None or before.x[earlier.name] == earlier.constant
    if demoted := +demoted:
        yield (
            f"The earlier rows with {name} = {listed(list(demoted), 8)} ({demoted.total()}) now count as coarse runs. "
            f"The answer will rest on {name} = {levels.constant}."
        )
    if gone := +gone:
        yield (
            f"Warning: the earlier rows with {name} = {listed(list(gone), 8)} ({gone.total()}) are of none of the "
            "`levels`. They stay in the store, and no model uses them unless you list their level."
        )


def _of_conditions(
    old: Problem, new: Problem, done: Sequence[tuple[Row, Row]], renamed: Mapping[str, str]
) -> Iterator[str]:
    kept = {renamed.get(name, name) for name in old.space.names} & set(new.space.names)
    off, on = Counter[str](), Counter[str]()
    for before, after in done:
        was, now = {renamed.get(name, name) for name in old.space.inactive(before.x)}, set(new.space.inactive(after.x))
        off.update((now - was) & kept)
        on.update((was - now) & kept)
    for name in new.space.names:
        if off[name]:
            yield f"{name} is now inactive in {off[name]} of the earlier rows. Its values there stay, and do not count."
        if on[name]:
            yield (
                f"{name} was inactive in {on[name]} of the earlier rows. It now counts there, with the value that it "
                "was passed at."
            )
