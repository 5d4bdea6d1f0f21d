"""The problem: variables, outputs and rules."""

import copy
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base import limits
from ..base.arrays import Floats, Mask, Value
from ..base.errors import InputError, table
from .combinations import check_fit, check_offers, check_uncertain, check_uses
from .derived import Formula, parse_formulas
from .distributions import Correlation, parse_correlations
from .measured import Measured, data_columns
from .outputs import GRADIENT, Output, parse_output
from .rules import EQUALITY_TOLERANCE, Rule, parse_rule, settle
from .space import Space
from .variables import (
    Choice,
    Fixed,
    Integer,
    Levels,
    Ordered,
    Pinned,
    Real,
    Scattered,
    Uncertain,
    Variable,
    parse_variable,
)

SHORT = "the curve "
"""How the message begins if a row has failed for no other reason than that a curve does not reach all its data."""


@dataclass(frozen=True)
class Problem:
    """What may vary, what comes back, and what is known beforehand. Build one with `from_dict`."""

    space: Space
    outputs: tuple[Output, ...]
    rules: tuple[Rule, ...]
    _spec: Mapping[str, Any] = field(repr=False, compare=False)
    formulas: Mapping[str, Formula] = field(default_factory=dict, repr=False, compare=False)
    """By name, the outputs that are computed and not simulated."""
    composed: Mapping[str, Formula] = field(default_factory=dict, repr=False, compare=False)
    """Those that are modelled through their parts: all but the reductions of curves, which are parts themselves."""
    correlations: tuple[Correlation, ...] = ()

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> Self:
        """Read `variables`, `outputs`, `rules` and `correlations`, with the keys of the study file."""
        table(spec, "problem", ("variables", "outputs", "rules", "correlations"))
        variables = _section(spec, "variables", limits.VARIABLES, "x = { lower = 0, upper = 1 }")
        outputs = _section(spec, "outputs", limits.OUTPUTS, 'mass = { goal = "minimize" }')
        for name in outputs:
            if name in variables:
                raise InputError(f"outputs.{name}", "a variable has the same name", "Rename one of them.")
        space = Space(tuple(parse_variable(name, entry) for name, entry in variables.items()))
        if all(isinstance(v, Fixed) for v in space.variables):
            raise InputError("variables", "all are fixed", "Give at least one a range.")
        texts = spec.get("rules") or []
        if not isinstance(texts, list | tuple) or len(texts) > limits.RULES:
            raise InputError("rules", f"expected a list of at most {limits.RULES}", 'Write rules = ["a <= b"].')
        vocabulary = replace(space.vocabulary, outputs=outputs)
        rules = [rule for i, text in enumerate(texts) for rule in parse_rule(text, vocabulary, f"rules[{i}]")]
        parsed = tuple(parse_output(name, entry) for name, entry in outputs.items())
        _check_together(parsed, space)
        check_offers(parsed, space)
        check_uncertain(parsed, outputs, space, settled := settle(rules, space))
        pairs = parse_correlations(spec.get("correlations", ()), [v.name for v in space.uncertain], space.names)
        (formulas, composed), noisy = parse_formulas(parsed, space), {o.name for o in parsed if o.noisy}
        check_uses(space, settled, formulas)
        check_fit(parsed, space, settled)
        noisy |= {name for name, formula in formulas.items() if noisy.intersection(formula.parts)}
        parsed = tuple(replace(output, noisy=output.name in noisy) for output in parsed)
        plain = {
            "variables": {v.name: _plain(v) | _remarks(v) for v in space.variables},
            "outputs": {output.name: _plain_output(output, outputs[output.name]) for output in parsed},
            "rules": list(texts),
        } | ({"correlations": [list(pair) for pair in pairs]} if pairs else {})
        return cls(space, parsed, settled, plain, formulas, composed, pairs)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads back."""
        return copy.deepcopy(dict(self._spec))

    @property
    def format_version(self) -> int:
        """The first version of stores and of exported models that knows all the keys of `to_dict`."""
        entries = [*self._spec["variables"].values(), *self._spec["outputs"].values()]
        later = {
            "unit",
            "varied",
            "formula",
            "column",
            "over",
            "data",
            "distribution",
            "std",
            "levels",
            "when",
            "gradient",
        }
        return 2 if any(entry.keys() & later for entry in entries) or any(rule.logical for rule in self.rules) else 1

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        return tuple(output.name for output in self.outputs)

    @cached_property
    def simulated_names(self) -> tuple[str, ...]:
        """The outputs that a simulator must give: all but the formulas."""
        return tuple(output.name for output in self.outputs if not output.formula)

    @cached_property
    def gradient_keys(self) -> dict[str, str]:
        """The outputs with `gradient = true`, each with the key under which a simulator returns its derivatives."""
        return {output.name: output.name + GRADIENT for output in self.outputs if output.gradient}

    @cached_property
    def curves(self) -> dict[str, str]:
        """The outputs that are curves, each with the name of its abscissa."""
        return {output.name: output.over for output in self.outputs if output.over}

    @cached_property
    def number_names(self) -> tuple[str, ...]:
        """The outputs that are single numbers."""
        return tuple(output.name for output in self.outputs if not output.over)

    @cached_property
    def measured(self) -> dict[str, Measured]:
        """The outputs with `goal = "match"`, each with its data."""
        return {output.name: output.data for output in self.outputs if output.data is not None}

    def misfits(self, outputs: Mapping[str, Any]) -> dict[str, float]:
        """The root mean square of a run's residuals, for each matched output in which it has reached all the data."""
        found = {name: data.misfit(outputs[name]) for name, data in self.measured.items() if name in outputs}
        return {name: size for name, size in found.items() if not math.isnan(size)}

    def shortfalls(self, outputs: Mapping[str, Any]) -> list[str]:
        """For each of a run's curves that does not reach all its data, a sentence that says so."""
        found = ((name, data) for name, data in self.measured.items() if name in outputs and name in self.curves)
        reasons = {name: data.shortfall(outputs[name], self.curves[name]) for name, data in found}
        return [f"{SHORT}{name} {reason}" for name, reason in reasons.items() if reason]

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of every variable and output, which is "" where none is stated."""
        return {v.name: v.unit for v in self.space.variables} | {output.name: output.unit for output in self.outputs}

    def completed(self, x: Mapping[str, Value], outputs: Mapping[str, Any]) -> dict[str, Any]:
        """The simulated ones among a design's outputs, and each formula that has a finite value, in declared order."""
        known = {name: outputs[name] for name in self.simulated_names if name in outputs}
        for name, formula in self.formulas.items():
            if all(part in known for part in formula.parts) and math.isfinite(value := float(formula({**x, **known}))):
                known[name] = value
        return {name: known[name] for name in self.output_names if name in known}

    @cached_property
    def objectives(self) -> tuple[int, ...]:
        """The indices of the outputs to minimise or maximise."""
        return tuple(j for j, output in enumerate(self.outputs) if output.optimised)

    @cached_property
    def constraints(self) -> tuple[int, ...]:
        """The indices of the outputs with limits."""
        return tuple(j for j, output in enumerate(self.outputs) if output.limited)

    @cached_property
    def modelled(self) -> tuple[int, ...]:
        """The indices of the numbers with `goal = "model"`."""
        return tuple(j for j, output in enumerate(self.outputs) if output.goal == "model" and not output.over)

    @cached_property
    def modelled_curves(self) -> tuple[str, ...]:
        """The curves with `goal = "model"`."""
        return tuple(output.name for output in self.outputs if output.goal == "model" and output.over)

    @cached_property
    def wanted(self) -> tuple[int, ...]:
        """The indices of the outputs with a goal or a limit. If none has one, all simulated ones are to be modelled."""
        stated = tuple(j for j, output in enumerate(self.outputs) if output.goal or output.limited)
        return stated or tuple(j for j, output in enumerate(self.outputs) if not output.formula)

    def sources(self, outputs: Iterable[int]) -> tuple[int, ...]:
        """The indices of these outputs, without the curves, and with its parts in place of each composed formula."""
        names = [self.output_names[j] for j in outputs if not self.outputs[j].over]
        parts = (part for name in names for part in (self.composed[name].parts if name in self.composed else (name,)))
        return tuple(map(self.output_names.index, dict.fromkeys(parts)))

    def costs(self, y: Floats) -> Floats:
        """The objectives of outputs (n, m), each signed so that less is better."""
        return np.asarray(y[:, list(self.objectives)] * [self.outputs[j].sign for j in self.objectives])

    def violations(self, y: Floats) -> Floats:
        """How far each limited output of (n, m) lies outside its limits, in its own units; 0 inside."""
        limited = y[:, list(self.constraints)]
        lower = np.array([self.outputs[j].lower for j in self.constraints])
        upper = np.array([self.outputs[j].upper for j in self.constraints])
        return np.asarray(np.maximum(np.maximum(lower - limited, limited - upper), 0.0))

    @cached_property
    def equalities(self) -> Mask:
        """Which rules are equalities, (r,)."""
        return np.array([rule.equality for rule in self.rules], dtype=bool)

    def equalities_at(self, u: Floats) -> Mask:
        """Which rules (k, r) act as equalities at the points (k, d), such as `a == 1 or b == 2` everywhere."""
        found = np.tile(self.equalities, (len(u), 1))
        if any(rule.statement for rule in self.rules):
            inactive = self.space.off(values := self.space.columns(u))
            for i, rule in enumerate(self.rules):
                found[:, i] = rule.binds(values, inactive)
        return found

    def residuals(self, u: Floats) -> Floats:
        """The rules' residuals (k, r) at points (k, d), each over its typical size. NaN where undefined."""
        values, residuals = self.space.columns(u), np.empty((len(u), len(self.rules)))
        inactive = self.space.off(values)
        for i, rule in enumerate(self.rules):
            residuals[:, i] = rule.residual(values, inactive) / rule.scale
        return residuals

    def satisfied(self, residuals: Floats) -> Mask:
        """Which of the `residuals` meet their rule, (k, r). On a boundary rounding may mislead this, but not `kept`."""
        inside = np.where([rule.strict for rule in self.rules], residuals < 0, residuals <= 0)
        return np.where(self.equalities, np.abs(residuals) <= EQUALITY_TOLERANCE, inside)

    def kept(self, u: Floats) -> Mask:
        """Which rules (k, r) the points (k, d) keep, in decimals."""
        values, kept = self.space.columns(u), np.empty((len(u), len(self.rules)), dtype=bool)
        errors, inactive = self.space.errors(values), self.space.off(values)
        for i, rule in enumerate(self.rules):
            kept[:, i] = rule.holds(values, errors, inactive)
        return kept

    def obeys(self, u: Floats) -> Mask:
        """Which points (k, d) keep every rule."""
        return np.asarray(self.kept(u).all(axis=1)) if self.rules else np.ones(len(u), dtype=bool)

    def admits(self, x: Mapping[str, Value]) -> bool:
        """Whether a design is within the bounds and keeps every rule."""
        return self.space.holds(x) and not self.broken(x)

    def may_run(self, x: Mapping[str, Value]) -> bool:
        """The same for a run, in which scatter can carry a variable with a `std` beyond its bounds."""
        within = ((v.reaches if isinstance(v, Scattered) else v.holds)(x[v.name]) for v in self.space.variables)
        return (all(within) or self.space.holds(x)) and not self.broken(x)

    def broken(self, x: Mapping[str, Value]) -> Rule | None:
        """The first rule that a design breaks, if any."""
        errors, inactive = (self.space.errors(x), self.space.off(x)) if self.rules else ({}, {})
        return next((rule for rule in self.rules if not rule.holds(x, errors, inactive)), None)


def _section(spec: Mapping[str, Any], key: str, most: int, example: str) -> Mapping[str, Any]:
    entries = table(spec.get(key, {}), key)
    if not entries:
        raise InputError(key, "there are none", f"Add [{key}] with a line like {example}.")
    if len(entries) > most:
        raise InputError(key, f"{len(entries)} are more than the limit of {most}", "Use fewer.")
    for name in entries:
        _check_name(name, key)
    return entries


def _check_together(outputs: Sequence[Output], space: Space) -> None:
    """Refuse what the outputs cannot be at once."""
    taken = {*space.names, *(output.name for output in outputs)}
    for output in (output for output in outputs if output.over):
        _check_name(output.over, place := f"outputs.{output.name}.over")
        if output.over in taken:
            raise InputError(place, f"a variable or an output is called {output.over!r} too", "Rename one of them.")
    taken |= {output.over for output in outputs}
    for name in (output.name for output in outputs if output.gradient):
        if clash := taken & {name + GRADIENT, *(f"{name}{GRADIENT}_{variable}" for variable in space.smooth)}:
            fault = f"its derivatives need the name {min(clash)!r}, which a variable, an output or an `over` has"
            raise InputError(f"outputs.{name}.gradient", fault, "Rename that one.")
    matched = next((output.name for output in outputs if output.goal == "match"), None)
    if matched and (other := next((output for output in outputs if output.optimised), None)):
        problem = f'goal = "{other.goal}" does not combine with the goal = "match" of {matched}'
        raise InputError(f"outputs.{other.name}.goal", problem, "Calibrate first, or give this output a limit instead.")


_HIDDEN = {"\0": "(a NUL byte)", "\u200d": "(the joiner within some emoji)"}


def _check_name(name: object, section: str) -> None:
    """Names become array names in the store, and so folder names."""
    if not isinstance(name, str) or not 0 < len(name.encode(errors="replace")) <= limits.NAME_LENGTH:
        raise InputError(section, f"{name!r:.60} is no name", f"Use text of 1 to {limits.NAME_LENGTH} bytes.")
    if name.startswith(("eval_", "__", ".")) or name in ("evaluation", "zarr.json"):
        remedy = "Rename it: `evaluation`, `zarr.json` and names that start with `eval_`, `__` or `.` are taken."
        raise InputError(f"{section}.{name}", "the name is reserved", remedy)
    if hidden := next((c for c in name if not c.isprintable()), ""):
        what = f"U+{ord(hidden):04X} {_HIDDEN.get(hidden) or unicodedata.name(hidden, '').lower()}".strip()
        raise InputError(
            section, f"{name!r} cannot be stored as a name: it holds the invisible {what}", "Leave it out."
        )
    if name != name.strip() or "/" in name or "\\" in name:
        remedy = "Leave out slashes, and spaces at either end."
        raise InputError(section, f"{name!r} cannot be stored as a name", remedy)


def _plain_output(output: Output, entry: Mapping[str, Any]) -> dict[str, Any]:
    plain = {key: v.item() if isinstance(v, np.generic) else v for key, v in entry.items() if key != "renamed_from"}
    if output.over and output.data is not None:
        plain["data"] = {
            key: each.tolist() for key, each in data_columns(output.name, output.over, entry["data"]).items()
        }
    return plain


def _remarks(variable: Variable) -> dict[str, str]:
    return {key: text for key, text in (("unit", variable.unit), ("when", variable.when)) if text}


def _plain(variable: Variable) -> dict[str, Any]:
    match variable:
        case Levels():
            return {"levels": list(variable.values)} | ({"costs": list(variable.costs)} if variable.costs else {})
        case Pinned():
            return {"value": variable.constant, "varied": _plain(variable.varied)}
        case Fixed():
            return {"value": variable.constant}
        case Ordered():
            return {"values": list(variable.values)}
        case Choice():
            return {"choices": list(variable.values)}
        case Uncertain():
            return variable.distribution.to_dict()
        case Scattered():
            return _plain(variable.nominal) | {"std": variable.std}
        case Real() | Integer():
            kind = {"type": "integer"} if isinstance(variable, Integer) else {}
            scale = {"scale": "log"} if variable.log else {}
            return {"lower": variable.lower, "upper": variable.upper, **kind, **scale}
