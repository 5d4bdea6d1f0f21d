"""A figure as Plotly's plain data, with the colours and axes that all figures share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from surrogate_core.base.arrays import Floats
from surrogate_core.spec.outputs import Output
from surrogate_core.spec.units import titled
from surrogate_core.spec.variables import Choice, Free, Integer, Ordered, Pinned, Real

from ..store.summary import shown
from ..system.terminal import printable

BLUE, PALE, ORANGE, RED, GREY, GREEN = "#1f5fa8", "#8db4dd", "#e07b00", "#c0392b", "#a9b1bb", "#1b8a6b"
INK = "#14283f"
BAND = "rgba(31,95,168,0.16)"

Trace = dict[str, Any]


@dataclass(frozen=True)
class Figure:
    """A trace with `rows`, a list of ids, shows each of those designs on hover. A line with a `row` shows one."""

    data: list[Trace]
    layout: dict[str, Any]
    title: str = ""
    note: str = ""
    height: int = 360
    tab: str = ""


@dataclass(frozen=True)
class Section:
    """`width` is the least width of a figure in pixels: as many stand side by side as fit.

    The `table` of words stands above the figures, and that of `numbers` below them.
    """

    id: str
    title: str
    lead: str
    figures: list[Figure] = field(default_factory=list)
    width: int = 2000
    table: list[list[str]] = field(default_factory=list)
    numbers: list[list[str]] = field(default_factory=list)


def label(value: Any, most: int = 48) -> str:
    """Users' text for Plotly, which would otherwise obey tags in it."""
    text = printable(shown(value))
    return escape(text if len(text) <= most else text[: most - 1] + "…", quote=False)


def rounded(value: float, digits: int = 4) -> str:
    """Few digits, without an exponent below a million."""
    return f"{float(f'{value:.{digits}g}'):g}"


def dots(name: str, ids: Iterable[int], x: Any, y: Any, colour: str, **marker: Any) -> Trace:
    rows = [int(i) for i in ids]
    marker = {"color": colour, "size": 7 if len(rows) < 300 else 5, **marker}
    return {"mode": "markers", "name": name, "rows": rows, "x": x, "y": y, "marker": marker, "visible": bool(rows)}


def curve(name: str, x: Any, y: Any, colour: str, **line: Any) -> Trace:
    line = {"color": colour, "width": 2, **line}
    return {"mode": "lines", "name": name, "x": x, "y": y, "line": line, "hoverinfo": "skip", "showlegend": bool(name)}


def axis(title: str, unit: str = "", **more: Any) -> dict[str, Any]:
    return {"title": {"text": titled(label(title), label(unit))}, **more}


def logarithmic(values: Sequence[float] | Floats) -> dict[str, Any]:
    """An axis for these values with ticks at powers of ten, or at 1, 2 and 5 times those, each written out in full."""
    positive = np.asarray(values)[np.asarray(values) > 0]
    span = float(np.ptp(np.log10(positive))) if len(positive) else 0.0
    step = {"dtick": math.ceil(span / 6)} if span >= 2.5 else {"dtick": "D2"} if span >= 0.8 else {}
    return {"type": "log", "tickformat": ".4~g", **step}


def as_drawn(variable: Free) -> Real | Integer | Ordered | Choice:
    """A variable that is fixed now is drawn over the range of its earlier values."""
    return variable.varied if isinstance(variable, Pinned) else variable


def places(variable: Free, values: Iterable[Any]) -> list[Any]:
    """Where a variable's values lie on its axis."""
    if isinstance(variable := as_drawn(variable), Choice):
        return [variable.values.index(value) if value in variable.values else -1 for value in values]
    return list(values)


def variable_axis(variable: Free) -> dict[str, Any]:
    more, unit = dict[str, Any](), variable.unit
    if isinstance(variable := as_drawn(variable), Choice):
        ticks = list(range(0, variable.levels, math.ceil(variable.levels / 20)))
        more = {"tickvals": ticks, "ticktext": [label(variable.values[i], 14) for i in ticks]}
        more["range"] = [-0.5, variable.levels - 0.5]
    elif isinstance(variable, Real | Integer) and variable.log:
        more = logarithmic([variable.lower, variable.upper])
    elif isinstance(variable, Ordered) and variable.levels <= 8:
        more = {"tickvals": list(variable.values)}
    elif isinstance(variable, Integer) and variable.levels <= 8:
        more = {"dtick": 1}
    return axis(variable.name, unit, **more)


def output_axis(output: Output, log: bool, values: Floats) -> dict[str, Any]:
    better = {"minimize": " (lower is better)", "maximize": " (higher is better)"}.get(output.goal or "", "")
    title = {"text": titled(label(output.name), label(output.unit)) + better}
    return {"title": title, **(logarithmic(values) if log else {"type": "linear"})}


def decades(values: Floats) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > 200 * values.min())


def lopsided(values: Floats) -> bool:
    """Whether a linear axis would press most of the values against its start."""
    return decades(values) and bool(values.max() > 20 * np.median(values))


def limit_lines(output: Output) -> list[dict[str, Any]]:
    line = {"color": RED, "width": 1, "dash": "dash"}
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": line}
    return [across | {"y0": limit, "y1": limit} for limit in (output.lower, output.upper) if math.isfinite(limit)]


def padded(values: Sequence[float] | Floats, share: float = 0.06) -> list[float]:
    low, high = float(np.min(values)), float(np.max(values))
    margin = share * ((high - low) or abs(high) or 1.0)
    return [low - margin, high + margin]
