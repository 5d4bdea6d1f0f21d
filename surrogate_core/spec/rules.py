"""Rules: statements about the variables that every design must keep."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from .formula import Parser, Step, evaluate
from .logic import ALL_ACTIVE, FALSE, Comparison, Junction, Statement, Values, Vocabulary, any_inactive, parse_statement
from .rounding import evaluate_rounded
from .space import Space

EQUALITY_TOLERANCE = 1e-12
"""An equality holds within this share of its residual's typical size, since solving it leaves about that..."""
_ROUNDINGS = 1e9
"""...and within so many rounding errors, which is less where a design's numbers are whole or far below the typical."""
_PROBES = 256
"""Random designs that show the typical size of a residual, and which rules are each other's opposites."""
_CROSSINGS, _HALVINGS = 8, 120
"""Points at which two rules must share their boundary, and the bisections that find one among forty decades."""


@dataclass(frozen=True)
class Rule:
    """One demand. Its residual is at most 0 where an inequality holds, and 0 where an equality does."""

    text: str
    equality: bool
    steps: tuple[Step, ...]
    strict: bool = False
    """Whether the residual must be below 0."""
    scale: float = 1.0
    """The residual's typical size within the bounds."""
    partners: tuple[str, ...] = ()
    """The texts of other rules that this equality stands for too."""
    statement: Statement | None = None
    """All that it says, if that is more than one comparison of numbers. It then has no `steps`."""
    logical: bool = False
    """Whether its text is more than a chain of sums with <, <=, >, >= or == between them."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables that it speaks of."""
        return (self.statement or Comparison(self.steps, "<=")).names

    def residual(self, values: Values, inactive: Values = ALL_ACTIVE) -> Any:
        """The residual for scalars or arrays; NaN where the arithmetic is undefined."""
        if self.statement:
            residual = self.statement.residual(values, inactive)[0]
            return np.where(np.isinf(residual), np.copysign(self.scale, residual), residual)
        residual, moot = evaluate(self.steps, values), 0.0 if self.equality else -self.scale
        return np.where(any_inactive(self.names, inactive), moot, residual) if inactive else residual

    def binds(self, values: Values, inactive: Values) -> Any:
        """Whether the residual is to be 0 at these values. In a statement, that depends on the part that decides."""
        return self.statement.residual(values, inactive)[1] if self.statement else self.equality

    def holds(self, values: Values, errors: Values, inactive: Values = ALL_ACTIVE) -> Any:
        """Whether it holds in decimals, for values with these rounding `errors`. An inactive variable is not bound."""
        if self.statement:
            return self.statement.truth(values, errors, inactive) > FALSE
        residual, error = evaluate_rounded(self.steps, values, errors)
        if self.equality:
            holds = abs(residual) <= np.minimum(EQUALITY_TOLERANCE * self.scale, _ROUNDINGS * error)
        else:
            holds = residual < 0 if self.strict else residual <= 0
        return holds | any_inactive(self.names, inactive)


def parse_rule(text: Any, vocabulary: Vocabulary, place: str) -> list[Rule]:
    """One `Rule` for each thing that `text` demands."""
    statement = parse_statement(text, vocabulary, place, 'a rule like "a + b <= 10"')
    logical = not _is_chain(Parser(text, vocabulary.numbers, (), (), place))
    return [
        Rule(text, part.sign == "==", part.steps, part.sign == "<", logical=logical)
        if isinstance(part, Comparison) and part.sign != "!="
        else Rule(text, False, (), statement=part, logical=True)
        for part in (statement.parts if isinstance(statement, Junction) and statement.every else [statement])
    ]


def _is_chain(parser: Parser) -> bool:
    with suppress(InputError):
        while parser.sum() and parser.take("<=", ">=", "==", "<", ">"):
            pass
        return not parser.next
    return False


def settle(rules: Sequence[Rule], space: Space) -> tuple[Rule, ...]:
    """The rules with their scales, and with one equality in place of all that hem in the same surface."""
    if not rules:
        return ()
    columns = space.columns(np.random.default_rng(0).random((_PROBES, space.dimension)))
    probes = {name: np.broadcast_to(column, _PROBES) for name, column in columns.items()}
    residuals = np.array([np.broadcast_to(rule.residual(probes), _PROBES) for rule in rules])
    settled = {i: replace(rule, scale=_typical(residuals[i])) for i, rule in enumerate(rules)}
    plain = [not (rule.statement or space.conditions.keys() & rule.names) for rule in rules]
    opposite, alike = (pairs & np.outer(plain, plain) for pairs in _sign_patterns(residuals))
    # The rule that stays is an equality as written, or else the one that is defined for the fewest designs.
    for i in sorted(settled, key=lambda i: (not rules[i].equality, np.isfinite(residuals[i]).sum())):
        if i not in settled or rules[i].strict or not (rules[i].equality or opposite[i].any()):
            continue
        twins = [
            j
            for j in np.flatnonzero(opposite[i] | alike[i]).tolist()
            if j != i and j in settled and not rules[j].strict
            if _same_boundary(settled[i], settled[j], space, probes)
        ]
        if rules[i].equality or opposite[i, twins].any():
            settled[i] = replace(settled[i], equality=True, partners=tuple(settled.pop(j).text for j in twins))
    return tuple(settled.values())


def _typical(residuals: Floats) -> float:
    sizes = np.abs(residuals[np.isfinite(residuals) & (residuals != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _sign_patterns(residuals: Floats) -> tuple[Any, Any]:
    """Which pairs of rules (r, r) have opposite signs wherever both are defined, and which have the same."""
    above, below, on = (residuals > 0) * 1.0, (residuals < 0) * 1.0, (residuals == 0) * 1.0
    defined = above + below + on
    shared, zeros = defined @ defined.T, on @ on.T
    opposite, alike = above @ below.T + below @ above.T, above @ above.T + below @ below.T
    return (opposite > 0) & (opposite + zeros == shared), (alike > 0) & (alike + zeros == shared)


def _same_boundary(first: Rule, second: Rule, space: Space, probes: Mapping[str, Floats]) -> bool:
    """Whether both residuals are 0 wherever that of `first` changes its sign between two probes.

    If it never does, the boundary lies in a corner of the box, and the residuals must be multiples of each other.
    """
    ours, theirs = (np.broadcast_to(rule.residual(probes), _PROBES) / rule.scale for rule in (first, second))
    below, above = (np.flatnonzero(side & np.isfinite(theirs)) for side in (ours < 0, ours > 0))
    if not len(below) or not len(above):
        return bool(np.allclose(abs(ours), abs(theirs), EQUALITY_TOLERANCE, EQUALITY_TOLERANCE, equal_nan=True))
    names = list({step for step in first.steps + second.steps if isinstance(step, str)})
    table = np.array([probes[name] for name in names])
    inside, outside = table[:, np.resize(below, _CROSSINGS)], table[:, np.resize(above, _CROSSINGS)]
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        keeps = first.residual(dict(zip(names, middle, strict=True))) <= 0
        inside, outside = np.where(keeps, middle, inside), np.where(keeps, outside, middle)
    values = dict(zip(names, inside, strict=True))
    errors = space.errors(values)
    return all(np.all(replace(rule, equality=True).holds(values, errors)) for rule in (first, second))
