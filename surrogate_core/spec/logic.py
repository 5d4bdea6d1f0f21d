"""Statements about a design, for rules and for `when`: comparisons, joined with `and`, `or` and `not`.

either     = both ("or" both)*
both       = denial ("and" denial)*
denial     = "not" denial | "(" either ")" | flag | comparison
comparison = operand (sign operand)+ | operand "not"? "in" "[" operand ("," operand)* "]"

A comparison of an inactive variable is neither true nor false, as in the logic of Kleene (1952). A rule holds unless it
is false, and a variable is active only if its `when` is true.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from ..base import limits
from ..base.errors import InputError, suggest
from .formula import Parser, Step, evaluate
from .rounding import evaluate_rounded

Values = Mapping[str, Any]
"""By variable: its value, its rounding error or whether it is inactive, as a scalar or an array."""
ALL_ACTIVE: Values = {}
TRUE, UNKNOWN, FALSE = 1.0, 0.5, 0.0
"""With these, `and` is the least and `or` the greatest."""
_SIGNS = ("<=", ">=", "==", "!=", "<", ">")
_WORDS = ("and", "or", "not", "in")
_BROKEN = 1e-9
"""The least residual of a comparison that does not hold, such as that of n > 2 at n = 2."""


def any_inactive(names: Collection[str], inactive: Values) -> Any:
    return reduce(np.logical_or, (inactive[name] for name in names if name in inactive), np.False_)


@dataclass(frozen=True)
class Comparison:
    """The value of `steps` against 0, by one of the signs <, <=, == and !=."""

    steps: tuple[Step, ...]
    sign: str

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def denied(self) -> "Comparison":
        if self.sign in ("==", "!="):
            return Comparison(self.steps, "==" if self.sign == "!=" else "!=")
        return Comparison((*self.steps, np.negative), "<" if self.sign == "<=" else "<=")

    def truth(self, values: Values, errors: Values, inactive: Values) -> Any:
        holds = self._holds(evaluate_rounded(self.steps, values, errors)[0])
        return np.where(any_inactive(self.names, inactive), UNKNOWN, holds)

    def residual(self, values: Values, inactive: Values) -> tuple[Any, Any]:
        """The residual, and whether it is an equality's. That has a sign, and another is above 0 where it is broken."""
        size = value = evaluate(self.steps, values)
        if self.sign != "==":
            size = -abs(value) if self.sign == "!=" else value
            size = np.where(self._holds(value), size, np.maximum(size, _BROKEN))
        moot = any_inactive(self.names, inactive)
        return np.where(moot, -np.inf, np.where(np.isnan(size), np.inf, size)), ~moot & (self.sign == "==")

    def _holds(self, value: Any) -> Any:
        return {"<": value < 0, "<=": value <= 0, "==": value == 0, "!=": abs(value) > 0}[self.sign]


@dataclass(frozen=True)
class Membership:
    """Whether the label of the variable `name` is among the `labels`, or is that of one of the `others`."""

    name: str
    labels: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    wanted: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *self.others)

    def denied(self) -> Self:
        return replace(self, wanted=not self.wanted)

    def truth(self, values: Values, errors: Values, inactive: Values) -> Any:
        own, rivals = values[self.name], (*self.labels, *(values[other] for other in self.others))
        found = reduce(np.logical_or, (own == rival for rival in rivals), np.False_)
        return np.where(any_inactive(self.names, inactive), UNKNOWN, found == self.wanted)

    def residual(self, values: Values, inactive: Values) -> tuple[Any, Any]:
        """It is infinite, so that a comparison beside it decides how a design is to be moved."""
        return np.where(self.truth(values, {}, inactive) > FALSE, -np.inf, np.inf), np.False_


@dataclass(frozen=True)
class Junction:
    """`every` one of the parts, or else any of them."""

    parts: tuple["Statement", ...]
    every: bool

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.names))

    def denied(self) -> "Junction":
        return Junction(tuple(part.denied() for part in self.parts), not self.every)

    def truth(self, values: Values, errors: Values, inactive: Values) -> Any:
        truths = (part.truth(values, errors, inactive) for part in self.parts)
        return reduce(np.minimum if self.every else np.maximum, truths)

    def residual(self, values: Values, inactive: Values) -> tuple[Any, Any]:
        """That of the part which is broken most or, if any will do, least."""

        def deciding(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
            a, b = (np.where(equality, abs(size), size) for size, equality in (first, second))
            takes = b > a if self.every else b < a
            return np.where(takes, second[0], first[0]), np.where(takes, second[1], first[1])

        return reduce(deciding, (part.residual(values, inactive) for part in self.parts))


Statement = Comparison | Membership | Junction


def equated(statement: Statement | None) -> set[str]:
    """The variables in its equalities of numbers."""
    if isinstance(statement, Junction):
        return {name for part in statement.parts for name in equated(part)}
    return set(statement.names) if isinstance(statement, Comparison) and statement.sign == "==" else set()


@dataclass(frozen=True)
class Vocabulary:
    """What a statement may speak of."""

    numbers: Collection[str]
    labels: Mapping[str, Collection[str]]
    """The variables whose values are text, each with its choices. One that is fixed has none, and may meet any."""
    flags: Collection[str] = ()
    """Those of the `numbers` that are true or false."""
    outputs: Collection[str] = ()


def parse_statement(text: object, vocabulary: Vocabulary, place: str, example: str) -> Statement:
    """The statement in `text`. `example` completes the sentence "Write ..."."""
    if not isinstance(text, str):
        raise InputError(place, f"expected text, got {text!r:.60}", f"Write {example}.")
    if len(text) > limits.RULE_LENGTH:
        raise InputError(place, f"the rule is longer than {limits.RULE_LENGTH} characters", "Split it.")
    parser = _StatementParser(text, vocabulary, place)
    statement = parser.either()
    if parser.next:
        raise parser.unexpected("Compare two sides with !=, <, >, <=, >= or ==, and join them with `and` or `or`.")
    if not statement.names:
        raise InputError(place, f"{text!r:.200} uses no variable", "Remove it.")
    return statement


@dataclass(frozen=True)
class _Label:
    """An operand that is text: a variable's name, or a label in quotes."""

    text: str
    quoted: bool


_Operand = list[Step] | _Label


class _StatementParser(Parser):
    def __init__(self, text: str, vocabulary: Vocabulary, place: str) -> None:
        super().__init__(text, vocabulary.numbers, vocabulary.labels, vocabulary.outputs, place)
        self.vocabulary = vocabulary

    @property
    def usable(self) -> Collection[str]:
        return (*self.names, *self.labels)

    def either(self) -> Statement:
        parts = [self.both()]
        while self.take("or"):
            parts.append(self.both())
        return _joined(parts, every=False)

    def both(self) -> Statement:
        parts = [self.denial()]
        while self.take("and"):
            parts.append(self.denial())
        return _joined(parts, every=True)

    def denial(self) -> Statement:
        if self.next == "not" and "not" not in self.names:
            with self.nested():
                self.at += 1
                return self.denial().denied()
        if self.next == "(" and self._encloses_statement():
            with self.nested():
                self.at += 1
                statement = self.either()
            self.close()
            return statement
        if self.next in self.vocabulary.flags and self.tokens[self.at + 1][0] in ("", ")", "and", "or"):
            return Comparison((self.take(self.next),), "!=")
        return self._comparison()

    def atom(self) -> list[Step]:
        if (word := self.next).lower() in ("true", "false") and word not in (*self.names, *self.labels):
            self.at += 1
            return [float(word.lower() == "true")]
        return super().atom()

    def _encloses_statement(self) -> bool:
        """Whether the bracket that comes next holds a comparison, and so is no part of a sum."""
        depth = 0
        for token, _ in self.tokens[self.at :]:
            if not (depth := depth + (token == "(") - (token == ")")):
                break
            if token in _SIGNS or (token in _WORDS and token not in self.names):
                return True
        return False

    def _comparison(self) -> Statement:
        left, parts = self._operand(), list[Statement]()
        denied = self.next == "not" and self.tokens[self.at + 1][0] == "in" and bool(self.take("not"))
        if self.take("in"):
            statement = self._among(left)
            return statement.denied() if denied else statement
        while sign := self.take(*_SIGNS):
            statement, left = self._against(left, sign)
            parts.append(statement)
        if not parts:
            raise self.unexpected("Compare two sides with !=, <, >, <=, >= or ==.")
        return _joined(parts, every=True)

    def _among(self, left: _Operand) -> Statement:
        if not (bracket := self.take("[", "(")):
            raise self.unexpected('A list follows `in`, like core in ["foam", "balsa"].')
        end, parts = "]" if bracket == "[" else ")", [self._against(left, "==")[0]]
        while self.take(",") and self.next != end:
            parts.append(self._against(left, "==")[0])
        if not self.take(end):
            raise self.unexpected("Close the list.")
        return _joined(parts, every=False)

    def _against(self, left: _Operand, sign: str) -> tuple[Statement, _Operand]:
        """The comparison with the operand that comes next, and that operand."""
        start = self.at
        choices = self.vocabulary.labels[left.text] if isinstance(left, _Label) and not left.quoted else ()
        if self.next in choices and self.next not in self.labels:
            raise self.error(f"the choice {self.next} has no quotes", f'Write "{self.next}".')
        right = self._operand()
        if not isinstance(left, _Label) and not isinstance(right, _Label):
            small, large = (right, left) if ">" in sign else (left, right)
            return Comparison((*small, *large, np.subtract), sign.replace(">", "<")), right
        end, self.at = self.at, start
        statement, self.at = self._of_labels(left, right, sign), end
        return statement, right

    def _of_labels(self, left: _Operand, right: _Operand, sign: str) -> Membership:
        labels = sorted((each for each in (left, right) if isinstance(each, _Label)), key=lambda each: each.quoted)
        first = labels[0]
        if len(labels) < 2 or sign not in ("==", "!=") or first.quoted:
            remedy = 'Compare a choice with ==, != or in, like core == "foam". Numbers take no quotes.'
            raise self.error(f"{first.text!r:.60} is a label, not a number,", remedy)
        if not (second := labels[1]).quoted:
            return Membership(first.text, others=(second.text,), wanted=sign == "==")
        if (choices := self.vocabulary.labels[first.text]) and second.text not in choices:
            raise self.error(f"{first.text} has no choice {second.text!r:.60}", suggest(second.text, choices))
        return Membership(first.text, (second.text,), wanted=sign == "==")

    def _operand(self) -> _Operand:
        token = self.next
        quoted = len(token) > 1 and token[0] in "\"'"
        if quoted or (token in self.labels and self.tokens[self.at + 1][0] not in ("+", "-", "*", "/", "%", "**", "^")):
            self.at += 1
            return _Label(token[1:-1] if quoted else token, quoted)
        return self.sum()


def _joined(parts: list[Statement], every: bool) -> Statement:
    flat = [p for part in parts for p in (part.parts if isinstance(part, Junction) and part.every == every else [part])]
    return flat[0] if len(flat) == 1 else Junction(tuple(flat), every)
