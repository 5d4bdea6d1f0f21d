"""The derivatives that a run offers. None of them, however malformed, fails it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from surrogate_core.base.layout import listed
from surrogate_core.spec.outputs import GRADIENT, read_derivatives

from ..simulator import Reading
from .text import read_number

if TYPE_CHECKING:
    from surrogate_core import Problem

_ENTRY = re.compile(rf'({GRADIENT}"\s*:\s*)(\{{[^{{}}]*\}}|\[[^\[\]]*\]|[^\s,{{}}\[\]"]+)')
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|([^\s",:{}\[\]]+)')


@dataclass(frozen=True)
class GradientReader:
    """It also keeps the gradients that are not `wanted`, for a study that asks for them later."""

    wanted: tuple[str, ...] = ()
    """The outputs with `gradient = true`."""
    variables: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: "Problem") -> Self:
        return cls(tuple(problem.gradient_keys), problem.space.smooth)

    def read(self, result: Mapping[str, Any], where: str, reading: Reading, explain: bool) -> None:
        """Give the `reading` what a result has under keys like NAME_gradient and, to `explain`, notes on that."""
        for key in (key for key in result if key.endswith(GRADIENT)):
            if found := read_derivatives(_spelt(result[key]), self.variables):
                reading.gradients[key.removesuffix(GRADIENT)] = found
        for name in self.wanted if explain else ():
            reading.notes.append(self._note(name, result, where, reading.gradients.get(name, {})))

    def _note(self, name: str, result: Mapping[str, Any], where: str, found: Mapping[str, float]) -> str:
        key, variables = name + GRADIENT, listed(self.variables, 8)
        if key not in result:
            return f"{key} is missing from {where}. It should have the derivatives of {name} by {variables}."
        given = result[key]
        if isinstance(given, Mapping):
            odd = [f"{by} = {value!r:.40}" for by, value in given.items() if by not in found]
            strange = any(by not in self.variables for by in given)
            return (
                f"{key} is read from {where}"
                + (f", without {listed(odd, 8)}." if odd else ".")
                + f" The real variables are {variables}." * strange
            )
        if found:
            return f"{key} is read from {where}, in the order {variables}."
        return f"{key} in {where} is {given!r:.80}, but it should have a finite number for each of {variables}."


NO_GRADIENTS = GradientReader()


def mended(text: str) -> str:
    """JSON in which no gradient breaks the syntax, as C's `nan` and Fortran's `1.5D+03` do."""
    return _ENTRY.sub(_valid, text)


def _valid(entry: re.Match[str]) -> str:
    """A key with its value, whose bare words become text. A value that is still no JSON becomes text as a whole."""
    quoted = _TOKEN.sub(lambda token: json.dumps(token[1]) if token[1] else token[0], entry[2])
    try:
        json.loads(quoted)
    except ValueError:
        quoted = json.dumps(entry[2])
    return entry[1] + quoted


def _spelt(given: Any) -> Any:
    """With the numbers that its texts spell."""

    def number(item: Any) -> Any:
        return read_number(item.strip()) if isinstance(item, str) else item

    if isinstance(given, Mapping):
        return {key: number(item) for key, item in given.items()}
    return [number(item) for item in given] if isinstance(given, list) else number(given)
