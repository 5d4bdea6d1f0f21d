"""The keys that do not combine, or that need another. Each is refused by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.errors import InputError
from .derived import Formula
from .logic import equated
from .outputs import Output
from .rules import Rule
from .space import Space
from .variables import Levels, Uncertain

_PROBES = 20_000
"""Random designs among which a condition must hold at least once."""


def check_uncertain(outputs: Sequence[Output], entries: Mapping[str, Any], space: Space, rules: Sequence[Rule]) -> None:
    """Refuse what needs uncertain variables and has none, and what does not combine with them."""
    if not space.uncertain:
        for name, key in ((o.name, key) for o in outputs for key in ("spread", "risk") if key in entries[o.name]):
            remedy = "Give a variable a `distribution` or a `std`, or remove it."
            raise InputError(f"outputs.{name}.{key}", "no variable is uncertain", remedy)
        return
    first = space.uncertain[0].name
    for output in outputs:
        if output.goal == "match":
            fault = f'goal = "match" does not combine with the uncertain variable {first}'
            raise InputError(f"outputs.{output.name}.goal", fault, "Calibrate first, with a plain range or a `value`.")
        if output.over and (output.goal or all(each.over for each in outputs)):
            remedy = f'Ask for a number instead, like {{ formula = "max({output.name})" }}.'
            fault = f"the model of a curve does not combine with the uncertain variable {first}"
            raise InputError(f"outputs.{output.name}", fault, remedy)
    for rule, v in ((rule, v) for rule in rules for v in space.uncertain if v.name in rule.names):
        if isinstance(v, Uncertain) or rule.equality or v.name in equated(rule.statement):
            what = "is not chosen" if isinstance(v, Uncertain) else "scatters, and so cannot keep an equality"
            remedy = "Write it as an output with a `formula`, a limit and a `risk`."
            raise InputError("rules", f"{rule.text!r:.200} uses {v.name}, which {what}", remedy)


def check_offers(outputs: Sequence[Output], space: Space) -> None:
    """Refuse `levels`, `gradient` and `when` in a study whose answer would not make use of them."""
    offers = {
        f"variables.{v.name}.levels": "Fix it at its finest `value`." for v in space.variables if isinstance(v, Levels)
    }
    if len(offers) > 1:
        remedy = "Keep one, with labels like `coarse` and `fine` from which the simulator takes both settings."
        raise InputError(list(offers)[1], "only one variable can have `levels`", remedy)
    offers |= {f"outputs.{o.name}.gradient": "Remove it." for o in outputs if o.gradient}
    offers |= {f"variables.{v.name}.when": "Make one study for each case." for v in space.variables if v.when}
    matched = next((f'the goal = "match" of {o.name}' for o in outputs if o.goal == "match"), None)
    rival = f"the uncertain variable {space.uncertain[0].name}" if space.uncertain else matched
    wanted = [o for o in outputs if o.goal or o.limited] or outputs
    curve = next((f"the model of the curve {o.name}" for o in wanted if o.over), None)
    for place, remedy in offers.items():
        key = place.rpartition(".")[2]
        if other := rival or (key == "levels" and curve):
            raise InputError(place, f"`{key}` does not combine with {other}", remedy)
        if key == "gradient" and not space.smooth:
            raise InputError(place, "no variable is real, so there is no derivative", remedy)


def check_fit(outputs: Sequence[Output], space: Space, rules: Sequence[Rule]) -> None:
    """Refuse a calibration whose number of free parameters would depend on the branch of a rule."""
    matched = next((output.name for output in outputs if output.goal == "match"), None)
    for rule in rules:
        if matched and equated(rule.statement) & set(space.smooth):
            fault = f'the equality within {rule.text!r:.200} does not combine with the goal = "match" of {matched}'
            raise InputError("rules", fault, "Make one study for each case, with the equality as a rule of its own.")


def check_uses(space: Space, rules: Sequence[Rule], formulas: Mapping[str, Formula]) -> None:
    """Refuse a statement about the level, which is no part of a design, and a condition that never holds."""
    uses = [("rules", rule.names) for rule in rules]
    uses += [(f"variables.{name}.when", condition.names) for name, condition in space.conditions.items()]
    uses += [(f"outputs.{name}.formula", formula.variables) for name, formula in formulas.items()]
    for place, names in uses:
        if (levels := space.fidelity) and levels.name in names:
            remedy = "Leave it out: a design is the same at every level."
            raise InputError(place, f"it uses {levels.name}, which has `levels`", remedy)
    if space.conditions:
        _check_conditions(space)


def _check_conditions(space: Space) -> None:
    """Only one on a single variable is judged. One on a fixed variable may never hold, and one on several seldom."""
    few = {v.name for v in space.chosen if v.levels < 1000 and not v.when}
    columns = space.columns(np.random.default_rng(0).uniform(-0.01, 1.01, (_PROBES, space.dimension)))
    for name, condition in space.conditions.items():
        parent, *others = condition.names
        if parent in few and not others and not condition.truth(columns, space.errors(columns), {}).any():
            remedy = f"Mend it, or widen {parent}."
            if parent in space.smooth:
                remedy += " A real variable needs a range, like 1 < x < 2, or else `values` in place of its bounds."
            rare = ", or next to none" * (parent in space.smooth)
            raise InputError(f"variables.{name}.when", f"it holds for no design{rare}", remedy)
