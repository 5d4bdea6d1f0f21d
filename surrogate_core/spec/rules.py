"""Rules: formulas of the variables, compared with <=, >= or ==."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError
from .formula import Parser, Step, evaluate


@dataclass(frozen=True)
class Rule:
    """One comparison. Its residual is at most 0 where an inequality holds, and 0 where an equality does."""

    text: str
    equality: bool
    steps: tuple[Step, ...]

    def residual(self, values: Mapping[str, Any]) -> Any:
        """The residual for scalars or arrays; NaN where the arithmetic is undefined."""
        return evaluate(self.steps, values)


def parse_rule(
    text: object, names: Collection[str], place: str, labels: Collection[str] = (), outputs: Collection[str] = ()
) -> list[Rule]:
    """One `Rule` for each comparison in `text`. `names` are the numeric variables and `labels` the others."""
    if not isinstance(text, str):
        raise InputError(place, f"expected text, got {text!r:.60}", 'Write a rule like "a + b <= 10".')
    if len(text) > limits.RULE_LENGTH:
        raise InputError(place, f"the rule is longer than {limits.RULE_LENGTH} characters", "Split it.")
    return _comparisons(Parser(text, names, labels, outputs, place))


def _comparisons(parser: Parser) -> list[Rule]:
    rules, left = [], parser.sum()
    while sign := parser.take("<=", ">=", "=="):
        right = parser.sum()
        small, large = (right, left) if sign == ">=" else (left, right)
        rules.append(Rule(parser.text, sign == "==", (*small, *large, np.subtract)))
        left = right
    if parser.next or not rules:
        raise parser.unexpected("Compare two sides with <=, >= or ==, one rule to a string.")
    if not any(isinstance(step, str) for rule in rules for step in rule.steps):
        raise InputError(parser.place, f"{parser.text!r:.200} uses no variable", "Remove it.")
    return rules
