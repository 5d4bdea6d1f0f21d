"""What every format is read into, and how a header is matched with a study's names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .formulas import unguard

HEADER_LINES = 200
"""How far down a file the header is looked for."""

_COLUMNS = 2**14
_UNIT = re.compile(r"\([^()]*\)$|\[[^\[\]]*\]$")

Line = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells."""


@dataclass(frozen=True)
class Grid:
    """A header and the lines under it. `place` plus a line's number names that line in a message."""

    place: str
    header: Sequence[str]
    lines: Iterable[Line]
    delimiter: str = ""


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell that has content but no usable value."""

    why: str


def folded(text: str) -> str:
    """`text` without the differences that people overlook: case, accents' encoding, and the kind of gap."""
    visible = unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(visible.replace("_", " ").casefold().split())


def blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not folded(cell) and "_" not in cell)


def titles(cells: Iterable[Any]) -> list[str]:
    """A row's cells as column titles."""
    return ["" if cell is None else str(cell) for cell in cells]


def match(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name could mean. An exact title wins over a loose one, and that over one with a unit."""
    found: dict[str, list[int]] = {}
    spellings: tuple[Callable[[str], str], ...] = (str, _bare, _loose, lambda text: _loose(_UNIT.sub("", text.strip())))
    for spell in spellings:
        taken = {i for columns in found.values() for i in columns}
        columns, wanted = defaultdict(list), defaultdict(list)
        for i, title in enumerate(header[:_COLUMNS]):
            if i not in taken and len(title) < 1000:
                columns[spell(title)].append(i)
        for name in names:
            if name not in found:
                wanted[_loose(name) if spell in spellings[2:] else name].append(name)
        found |= {alike[0]: columns[key] for key, alike in wanted.items() if len(alike) == 1 and key and key in columns}
    return found


def likeliest(headers: Sequence[Sequence[str]], names: Sequence[str]) -> int:
    """Which of some rows is the header: the first that holds most names or, if none holds any, most cells."""
    counts = [len(match(header, names)) if any(header) else 0 for header in headers]
    if not any(counts):
        counts = [sum(map(bool, header)) for header in headers]
    return counts.index(max(counts))


def _bare(title: str) -> str:
    return unguard(title.strip())


@lru_cache(maxsize=4096)
def _loose(title: str) -> str:
    """Scripts and Dakota mark the header as a comment. Dakota's `%eval_id` counts its own runs, not this study's."""
    title = _bare(title)
    return folded((title if title == "%eval_id" else title.lstrip("#%")).replace("-", " "))
