"""When each worker ran which evaluation."""

import re
from bisect import bisect
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..store.summary import duration
from .figures import BLUE, GREY, PALE, RED, Figure, Section, axis, label, rounded
from .view import View

_UNITS = ((4 * 86400, 86400, "Days"), (7200, 3600, "Hours"), (180, 60, "Minutes"), (0, 1, "Seconds"))
_PAUSE = 600.0
"""With nothing running for this many seconds, and for three typical evaluations, the study counts as paused.

So it does, however briefly, between two starts of the driver.
"""


@dataclass(frozen=True)
class _Bar:
    id: int
    start: float
    seconds: float
    lane: tuple[str, int]


def timeline(view: View) -> Section | None:
    bars, pauses = _bars(view)
    if not bars:
        return None
    lanes = sorted(
        {bar.lane for bar in bars}, key=lambda lane: (re.sub(r"\d+", lambda n: n[0].zfill(9), lane[0]), lane[1])
    )
    height_of, end = {lane: i for i, lane in enumerate(lanes)}, max(bar.start + bar.seconds for bar in bars)
    unit, word = next((unit, word) for least, unit, word in _UNITS if end >= least)
    data = []
    failed, coarse = view.history.failed, [("Coarse", view.coarse, PALE)] * bool(view.levels)
    for name, mask, colour in (("Done", ~failed & ~view.coarse, BLUE), *coarse, ("Failed", failed, RED)):
        kept = [bar for bar in bars if mask[bar.id] and view.shown[bar.id]]
        marker = {"color": colour, "line": {"color": "white", "width": 1 if len(bars) < 150 * len(lanes) else 0}}
        trace = {"type": "bar", "orientation": "h", "name": name, "marker": marker, "visible": bool(kept), "width": 0.7}
        spans = {"base": [bar.start / unit for bar in kept], "x": [bar.seconds / unit for bar in kept]}
        data.append(trace | spans | {"y": [height_of[bar.lane] for bar in kept], "rows": [bar.id for bar in kept]})
    named = [i for i, lane in enumerate(lanes) if not lane[1]]
    named = named[:: -(-len(named) // 30)]
    yaxis = {
        "tickvals": named,
        "ticktext": [label(lanes[i][0] or "worker", 28) for i in named],
        "autorange": "reversed",
    }
    cut = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": GREY, "dash": "dot"}}
    layout = {"xaxis": axis(word), "yaxis": yaxis | {"showgrid": False}, "barmode": "overlay", "showlegend": True}
    layout["shapes"] = [cut | {"x0": pause / unit, "x1": pause / unit} for pause in pauses]
    seconds = [bar.seconds for bar in bars]
    lead = (
        f"An evaluation typically took {duration(float(np.median(seconds)))}, and the longest {duration(max(seconds))}."
    )
    lead += f" On average {rounded(sum(seconds) / end, 2)} ran at a time." if end else ""
    lead += " Dotted lines stand for pauses, which do not count." if pauses else ""
    return Section("timeline", "Workers", lead, [Figure(data, layout, height=min(120 + 28 * len(lanes), 700))])


def _bars(view: View) -> tuple[list[_Bar], list[float]]:
    """The runs on a clock that skips pauses, each in the first lane of its worker that is free, and the pauses."""
    runs = sorted(
        (r.started, r.seconds, r.id, r.worker) for r in view.study.rows if r.started and r.seconds is not None
    )
    if not runs:
        return [], []
    long = max(_PAUSE, 3 * float(np.median([run[1] for run in runs])))
    origin = busy = runs[0][0]
    starts = sorted(run["started"] for run in view.stored.runs)
    bars, pauses = [], []
    ends: dict[str, list[float]] = defaultdict(list)
    for started, seconds, id, worker in runs:
        if started - busy > long or bisect(starts, started) > bisect(starts, busy):
            origin += started - busy
            pauses.append(started - origin)
        busy = max(busy, started + seconds)
        lane = next((i for i, end in enumerate(ends[worker]) if end <= started + 1e-3), len(ends[worker]))
        ends[worker][lane : lane + 1] = [started + seconds]
        bars.append(_Bar(id, started - origin, seconds, (worker, lane)))
    return bars, pauses
