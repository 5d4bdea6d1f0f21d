"""The text of result files, however large and in whatever encoding, and the numbers in it."""

import codecs
import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from surrogate_core.base.errors import InputError

from ...system.encodings import decode, parse_number
from ..logs import COLOURS
from ..simulator import Failed

WINDOW = 1 << 24
"""A larger file is read in pieces of this size, so that a worker's memory stays small."""
OVERLAP = 1 << 20
AMBIGUOUS = "write it with a decimal point and no separators"

PLAIN = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
"""A number as nearly all are written, which Python reads as it is."""
_PLAIN = re.compile(PLAIN)
_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}(?P<mark>[,.'\u2019\u00a0\u202f])\d{3}(?:(?P=mark)\d{3})*([.,]\d+)?")


def read_number(text: str) -> float | None:
    """The number in `text`, also with a decimal comma or grouped digits. None if there is none, or as in 1,234 two."""
    if _PLAIN.fullmatch(text):
        return float(text)
    if (number := parse_number(text)) is not None:
        return number
    if grouped := _GROUPED.fullmatch(text):
        mark, decimals = grouped.groups()
        if (decimals or "").startswith(mark) or (mark == "," and text.count(",") == 1 and not decimals):
            return None
        text = text.replace(mark, "")
    return parse_number(text.replace(",", "."))


def is_ambiguous(text: str) -> bool:
    """Whether `text` is no number only because its separators can be read in two ways."""
    return read_number(text) is None and re.fullmatch(r"[-+]?\d[\d., ]*[,. ]\d+", text) is not None


def read_text(path: Path) -> str:
    """A whole file of results."""
    if not path.is_file() or path.stat().st_size > 4 * WINDOW:
        raise Failed(f"{path.name} is not a file of at most {4 * WINDOW >> 20} MB")
    return _text(path.read_bytes())


def windows(path: Path) -> Iterator[str]:
    """Overlapping pieces of whole lines, from the last to the first."""
    with path.open("rb") as file:
        mark = file.read(2)
        mark = mark if mark in _WIDE else b""
        size = end = file.seek(0, os.SEEK_END)
        while True:
            start = file.seek(max(0, end - WINDOW) // 4 * 4)
            text = _text((mark if start else b"") + file.read(end - start))
            first = text.find("\n", 0, OVERLAP // 8) + 1 if start else 0
            yield text[first : text.rfind("\n") + 1 if end < size else None]
            if not start:
                return
            end = start + OVERLAP


def lines(path: Path) -> Iterator[str]:
    """The lines from the first to the last, each with its line end if it has one."""
    if path.stat().st_size <= WINDOW:
        yield from (line[0] for line in re.finditer(r".*\n|.+", read_text(path)))
        return
    with path.open("rb") as start:
        encoding = "utf-16" if start.read(2) in _WIDE else "utf-8-sig"
    with path.open(encoding=encoding, errors="replace") as file:
        yield from (COLOURS.sub("", line) for line in iter(partial(file.readline, OVERLAP), ""))


def line_at(text: str, start: int, end: int) -> str:
    """The whole lines in which `text[start:end]` lies."""
    stop = text.find("\n", end)
    return text[text.rfind("\n", 0, start) + 1 : stop if stop >= 0 else None].strip()


def _text(data: bytes) -> str:
    try:
        text = decode(data, "output")
    except InputError:  # Text among binary data.
        text = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    return COLOURS.sub("", text)
