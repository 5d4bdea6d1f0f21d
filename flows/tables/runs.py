"""The long form of a table with curves: a line for each point, which are gathered here into runs."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from surrogate_core.spec.problem import Problem

from ..system.encodings import parse_number
from .cells import is_list, labels_of
from .grid import blank, folded, numeral
from .layout import Cells

_REMARKS = ("eval_message", "eval_seconds")
"""Cells that may differ between the lines of a run. The first counts."""


@dataclass
class Run:
    """The `lines` of one run. Its `cells` are those that do not belong to a point, from whichever line has them."""

    cells: Cells
    key: dict[str, Any]
    """What its first line states of its id and its design."""
    lines: list[Cells] = field(default_factory=list)
    has_points: bool = False
    conflict: tuple[int, str] | None = None
    places: dict[str, list[float]] = field(default_factory=dict)
    """By curve, the abscissae so far, as well as they can be read without knowing the decimal mark."""


def gather(rows: Iterable[Cells], problem: Problem) -> list[Run]:
    """Lines with one `eval_id` and design are one run, and a line without either continues the run above it.

    A curve that starts again is a repeated run.
    """
    runs: list[Run] = []
    latest: dict[object, Run] = {}
    run, labels = None, {v.name: _spellings(labels_of(v)) for v in problem.space.variables if labels_of(v)}
    for row in rows:
        filled = {name: cell for name, cell in row.values.items() if not blank(cell)}
        key = {name: _meaning(filled[name]) for name in ("eval_id", *problem.space.names) if name in filled}
        key |= {name: known.get(folded(str(key[name])), key[name]) for name, known in labels.items() if name in key}
        design, id = frozenset(pair for pair in key.items() if pair[0] != "eval_id"), key.get("eval_id")
        recent = (run, latest.get((id, design)), latest.get(design if id is None else id))
        if not (run := next((each for each in recent if each and _continues(each, key, filled, problem)), None)):
            runs.append(run := Run(Cells(row.line, dict.fromkeys(row.values), {}), key))
            latest |= dict.fromkeys((id, design, (id, design)), run)
        _add(run, row, filled, problem)
    return runs


def _spellings(labels: Iterable[Any]) -> dict[str, Any]:
    """The choice that each folded text stands for, unless it could be two."""
    words = {label: folded(str(label)) for label in labels}
    counts = Counter(words.values())
    return {word: label for label, word in words.items() if counts[word] == 1}


def _is_point(filled: Mapping[str, Any], problem: Problem) -> bool:
    curves = problem.curves.items()
    return any(numeral(filled.get(name)) or (over in filled and not is_list(filled[over])) for name, over in curves)


def _continues(run: Run, key: Mapping[str, Any], filled: Mapping[str, Any], problem: Problem) -> bool:
    if not key.items() <= run.key.items():
        return False
    if not _is_point(filled, problem):
        return run.has_points and (not key or "eval_id" in key)
    if not run.has_points:
        return all(blank(run.lines[0].values.get(name)) for name in problem.curves)
    return not any(_starts_again(run.places.get(name, []), place) for name, place in _places(filled, problem))


def _places(filled: Mapping[str, Any], problem: Problem) -> Iterable[tuple[str, float]]:
    found = ((name, _meaning(filled.get(over))) for name, over in problem.curves.items() if name in filled)
    return [(name, place) for name, place in found if isinstance(place, float)]


def _starts_again(places: list[float], place: float) -> bool:
    """Whether a curve that has gone one way is back at its first place."""
    return bool(places) and place == places[0] != places[-1] and sorted(places) in (places, places[::-1])


def _add(run: Run, row: Cells, filled: Mapping[str, Any], problem: Problem) -> None:
    run.lines.append(row)
    run.has_points = run.has_points or _is_point(filled, problem)
    for name, place in _places(filled, problem):
        run.places.setdefault(name, []).append(place)
    own = {
        name: cell for name, cell in filled.items() if not (name in problem.curves or name in problem.curves.values())
    }
    for held, cells in ((run.cells.values, own), (run.cells.states, row.states)):
        for name, cell in cells.items():
            if (first := held.get(name)) is None:
                held[name] = cell
            elif not (name in run.key or name in _REMARKS or run.conflict or _meaning(first) == _meaning(cell)):
                earlier = f"{first!r:.40} earlier in the same run"
                run.conflict = row.line, f"{name} is {cell!r:.40} here and {earlier}; a run has one value of it"


def _meaning(cell: Any) -> Any:
    """What is equal for two cells that say the same, such as 1.5 and 1,50."""
    return _text_meaning(cell if isinstance(cell, str) else str(cell))


@lru_cache(maxsize=4096)
def _text_meaning(text: str) -> float | str:
    number = parse_number(text.replace(",", "."))
    return number if number is not None and math.isfinite(number) else text.strip()
