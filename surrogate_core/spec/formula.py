"""Arithmetic on named values. It is parsed here and never passed to `eval`.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/" | "%") signed)*
signed  = ("+" | "-") signed | atom (("**" | "^") signed)?
atom    = number | name | name "(" sum ("," sum)* ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError, suggest

_TOKEN = re.compile(r"""(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|"[^"]*"|'[^']*'|\S""")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "log2", "floor", "ceil", "hypot")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "radians", "degrees")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2, "pow": np.power},
    **{"min": np.minimum, "max": np.maximum},
}

Step = float | str | np.ufunc
"""A step of a postfix program: push a number, push a variable, or apply a function to the top of the stack."""


def evaluate(steps: Sequence[Step], values: Mapping[str, Any]) -> Any:
    """The value of a formula for scalars or arrays; NaN where the arithmetic is undefined."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if isinstance(step, np.ufunc):
                stack[-step.nin :] = [step(*stack[-step.nin :])]
            else:
                stack.append(np.asarray(values[step] if isinstance(step, str) else step, dtype=float))
    return stack[0]


class Parser:
    """Reads `text` from left to right. `sum` gives the steps of the formula that comes next."""

    functions: Collection[str] = tuple(_FUNCTIONS)

    def __init__(
        self,
        text: str,
        names: Collection[str],
        labels: Collection[str],
        outputs: Collection[str],
        place: str,
        nouns: str = "variable",
    ) -> None:
        self.nouns = nouns
        self.text, self.names, self.labels, self.outputs, self.place = text, names, labels, outputs, place
        self.tokens = [(match.group(), match.start()) for match in _TOKEN.finditer(text)] + [("", len(text))]
        self.at = 0
        self.depth = 0

    def sum(self) -> list[Step]:
        return self.chain(self.product, "+", "-")

    def product(self) -> list[Step]:
        return self.chain(self.signed, "*", "/", "%")

    def chain(self, operand: Callable[[], list[Step]], *signs: str) -> list[Step]:
        steps = operand()
        while sign := self.take(*signs):
            steps += [*operand(), _OPERATORS[sign]]
        return steps

    def signed(self) -> list[Step]:
        with self.nested():
            if sign := self.take("+", "-"):
                return [*self.signed(), np.negative if sign == "-" else np.positive]
            steps = self.atom()
            return [*steps, *self.signed(), np.power] if self.take("**", "^") else steps

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.RULE_DEPTH:
            raise self.error(f"nesting deeper than {limits.RULE_DEPTH}", "Simplify it.")
        yield
        self.depth -= 1

    def atom(self) -> list[Step]:
        token = self.next
        if self.take("("):
            steps = self.sum()
            self.close()
            return steps
        if re.match(r"\.?[0-9]", token):
            self.at += 1
            return [float(token)]
        if not re.match(r"[^\W\d]", token):
            self.refuse_odd_name()
            raise self.unexpected("A number, a variable or a bracket belongs here.")
        if self.tokens[self.at + 1][0] == "(":
            return self.call(token)
        if token in self.labels:
            raise self.error(f"{token!r} is a label, not a number,", "This is arithmetic: use numeric variables.")
        if token not in self.names and token not in _CONSTANTS:
            self.refuse_odd_name()
            if token in self.outputs:
                remedy = "Rules take variables only: give the output `at_most` or `at_least` in [outputs]."
                raise self.error(f"{token!r} is an output, not a variable,", remedy)
            raise self.error(f"unknown {self.nouns} {token!r:.60}", suggest(token, self.usable))
        self.at += 1
        return [token if token in self.names else _CONSTANTS[token]]

    @property
    def usable(self) -> Collection[str]:
        """The names among which a misspelt one is sought."""
        return self.names

    def refuse_odd_name(self) -> None:
        """Say so if the text goes on with a name that arithmetic cannot hold."""
        start = self.tokens[self.at][1]
        for name in self.names:
            if self.text.startswith(name, start) and (odd := re.search(r"\W|^\d", name)):
                remedy = "Rename it with letters, digits and `_`, since a space, a sign or an emoji ends a name here."
                raise self.error(f"the name {name!r:.60} has {odd[0]!r}, and so cannot be used", remedy)

    def call(self, name: str) -> list[Step]:
        if name not in self.functions:
            raise self.error(f"unknown function {name!r:.60}", suggest(name, self.functions))
        start = self.at
        self.at += 2
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        end, self.at = self.at, start
        steps, self.at = self.apply(name, arguments), end
        return steps

    def apply(self, name: str, arguments: list[list[Step]]) -> list[Step]:
        function = _FUNCTIONS[name]
        if name in ("min", "max"):
            return reduce(lambda a, b: [*a, *b, function], arguments)
        if len(arguments) != function.nin:
            raise self.error(f"{name} got {len(arguments)} arguments", f"Give it {function.nin}.")
        return [*(step for argument in arguments for step in argument), function]

    @property
    def next(self) -> str:
        return self.tokens[self.at][0]

    def take(self, *wanted: str) -> str:
        token = self.next if self.next in wanted else ""
        self.at += bool(token)
        return token

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("Close the bracket.")

    def unexpected(self, remedy: str) -> InputError:
        return self.error(f"unexpected {self.next!r:.60}" if self.next else "unexpected end", remedy)

    def error(self, problem: str, remedy: str) -> InputError:
        column = self.tokens[self.at][1] + 1
        return InputError(self.place, f"{problem} at column {column} of {self.text!r:.200}", remedy)
