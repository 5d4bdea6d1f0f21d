"""Finding an output in what a program has printed or written, however large and in whatever encoding."""

import codecs
import os
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Self

from surrogate_core.base.errors import InputError

from ...system.encodings import decode, parse_number
from ..logs import COLOURS
from ..simulator import Failed

WINDOW = 1 << 24
"""A larger file is searched from its end in pieces of this size, so that a worker's memory stays small."""
OVERLAP = 1 << 20

# As much as could belong to a number, so that "1,5" or "1.2.3" is never cut short and read as another number.
_VALUE = r"""(?x: [-+\u2212\u2013]? (?:
    (?: \d{1,3} (?:[ \u00a0\u202f]\d{3})+ (?!\d) | \.?\d+ ) (?: (?:[.,'\u2019:/_]\d+)+ | \. )?
    (?: [eEdDqQ][-+\u2212]?\d+ | [eE][-+]?(?![a-zA-Z]) | [-+]\d{3}(?!\d) | \#\w+ | x[0-9a-f]\S* )?
    | (?i: [qs]?nan | inf(?:inity)? )\b | \*{2,}
))"""
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}(?P<mark>[,.'\u2019\u00a0\u202f])\d{3}(?:(?P=mark)\d{3})*([.,]\d+)?")


@dataclass(frozen=True)
class Pattern:
    """An output is the last match of `regex` in `file`, or in standard output."""

    name: str
    regex: str
    file: str | None
    any_case: bool
    """Whether to try other letter case when nothing matches: SPICE and Fortran programs change the case of names."""

    @classmethod
    def load(cls, name: str, entry: Mapping[str, Any], taken: Sequence[str]) -> Self:
        """Read `pattern` and `file` of an output. `taken` has the names of all variables and outputs."""
        file = _file(entry["file"], f"outputs.{name}.file") if "file" in entry else None
        if "pattern" in entry:
            return cls(name, _regex(entry["pattern"], f"outputs.{name}.pattern"), file, False)
        word = re.escape(name)
        distinct = len(name) > 2 and sum(other.lower() == name.lower() for other in taken) == 1
        return cls(name, rf"{word}(?<![\w.]{word})[^\S\n]*=[^\S\n]*({_VALUE})", file, distinct)

    def find(self, path: Path) -> str:
        """The text of the output's value."""
        where = self.file or "standard output"
        if not path.is_file():
            raise Failed(f"output {self.name} is missing: the program wrote no {where}")
        for flags in (re.MULTILINE, re.MULTILINE | re.IGNORECASE)[: 1 + self.any_case]:
            regex = re.compile(self.regex, flags)
            for text in _windows(path):
                if last := deque(regex.finditer(text), maxlen=1):
                    return (last[0].group(1) or "").strip()
        raise Failed(f"output {self.name} is missing from {where}")


def read_number(text: str) -> float | None:
    """The number in `text`, also with a decimal comma or grouped digits. None if there is none, or as in 1,234 two."""
    if (number := parse_number(text)) is not None:
        return number
    if grouped := _GROUPED.fullmatch(text):
        mark, decimals = grouped.groups()
        if (decimals or "").startswith(mark) or (mark == "," and text.count(",") == 1 and not decimals):
            return None
        text = text.replace(mark, "")
    return parse_number(text.replace(",", "."))


def _regex(value: object, place: str) -> str:
    example = r"Write it in single quotes, with the number in brackets: 'mass:\s*(\S+)'."
    if not isinstance(value, str):
        raise InputError(place, f"expected a regular expression, got {value!r:.60}", example)
    try:
        groups = re.compile(value).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(place, f"not a regular expression: {error}", example) from None
    if groups != 1:
        raise InputError(place, f"it has {groups} groups, and needs one", f"{example} Write other groups as (?:...).")
    return value


def _file(value: object, place: str) -> str:
    path = PurePosixPath(value if isinstance(value, str) and "\0" not in value else "")
    if not path.parts or path.is_absolute() or ".." in path.parts:
        remedy = "Give a path inside the folder in which the program runs, so that runs cannot mix up their results."
        raise InputError(place, f"{value!r:.80} is not a file of the run's own folder", remedy)
    return path.as_posix()


def read_text(path: Path) -> str:
    """A whole file of results."""
    if not path.is_file() or path.stat().st_size > 4 * WINDOW:
        raise Failed(f"{path.name} is not a file of at most {4 * WINDOW >> 20} MB")
    return _text(path.read_bytes())


def _windows(path: Path) -> Iterator[str]:
    """Overlapping pieces of whole lines, from the last to the first."""
    with path.open("rb") as file:
        mark = file.read(2)
        mark = mark if mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else b""
        size = end = file.seek(0, os.SEEK_END)
        while True:
            start = file.seek(max(0, end - WINDOW) // 4 * 4)
            text = _text((mark if start else b"") + file.read(end - start))
            first = text.find("\n", 0, OVERLAP // 8) + 1 if start else 0
            yield text[first : text.rfind("\n") + 1 if end < size else None]
            if not start:
                return
            end = start + OVERLAP


def _text(data: bytes) -> str:
    try:
        text = decode(data, "output")
    except InputError:  # Text among binary data.
        text = data.decode(errors="replace")
    return COLOURS.sub("", text)
