"""Tables and lists as text."""

import math
import unicodedata
from collections.abc import Sequence

_GAP = "  "

UNKNOWN = "not known"


def aligned(table: Sequence[Sequence[str]], width: float = math.inf, right: bool = False) -> list[list[str]]:
    """The lines of a table, in as many blocks of columns as it takes to fit the `width`. Each has the first column."""
    sizes = [max(map(cells, column)) for column in zip(*table, strict=True)]
    blocks = [[0]] if sizes else []
    for i in range(1, len(sizes)):
        if len(blocks[-1]) > 1 and sum(len(_GAP) + sizes[k] for k in (*blocks[-1], i)) > width:
            blocks.append([0])
        blocks[-1].append(i)

    def padded(text: str, size: int) -> str:
        space = " " * (size - cells(text))
        return _GAP + (space + text if right else text + space)

    return [["".join(padded(row[i], sizes[i]) for i in block).rstrip() for row in table] for block in blocks]


def listed(items: Sequence[object], most: int) -> str:
    """The first `most` items between commas, and the number of the others."""
    return ", ".join(map(str, items[:most])) + f" and {len(items) - most} more" * (len(items) > most)


def cells(text: str) -> int:
    """The columns that a text takes in a terminal, where a Chinese character takes two and an accent none."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def estimate_words(mean: float, half: float) -> str:
    """The mean to the second digit of the interval's half width."""
    if math.isnan(mean):
        return UNKNOWN
    if not half > 1e-6 * abs(mean):
        return f"{mean:.6g}"
    digits = 1 - math.floor(math.log10(half))
    if 0 <= digits <= 6:
        return f"{mean:z.{digits}f} ± {half:.{digits}f}"
    return f"{round(mean, digits):z.8g} ± {round(half, digits):g}"
