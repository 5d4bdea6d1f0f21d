"""The runs' curves at common places, and what had to be left out to get them there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...base.arrays import Floats, Ints, Mask
from ...base.curve import ROUNDING, Curve
from ...base.layout import listed
from ...base.thinning import thinned
from ...data.history import History
from ...data.penalties import modellable
from ...spec.problem import Problem

GRID = 2000
"""The most points of a grid for runs whose abscissae differ. That is finer than any screen."""
_WITNESSES = 50
"""Runs that stand for all, where the density of points or the loss between places is measured."""
_TRIED_ENDS = 41
"""Quantiles of the runs' ends that are tried as an end of the model, one for every 2.5%."""
_LISTED = 8
"""Ids that a sentence names."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """The `values` (n, p) of the rows `ids` at `places`. Predictions are given at `abscissae`."""

    ids: Ints
    places: Floats
    values: Floats
    abscissae: Floats
    between: float
    """The root mean square of what the runs have between the places, beyond a straight line."""
    caveats: list[str]

    @classmethod
    def of(cls, problem: Problem, history: History, name: str, most_rows: int, most_values: int) -> Self:
        """The curve `name`, which some row must have."""
        known = having(problem, history, name)
        data = problem.measured[name].abscissae if name in problem.measured else None
        ends = np.array([history.outputs[i][name].abscissae[[0, -1]] for i in known])
        covering = np.array([data is not None and history.outputs[i][name].covers(data[0], data[-1]) for i in known])
        matching = covering.any()
        kept = covering if matching else _covering(ends, *_stretch(ends))
        first, last = ends[kept, 0].max(), ends[kept, 1].min()
        ids = thinned(known[kept], most_rows)
        curves: list[Curve] = [history.outputs[i][name] for i in ids]
        shared = all(np.array_equal(curve.abscissae, curves[0].abscissae) for curve in curves)
        grid = curves[0].abscissae if shared else _grid(curves, first, last)
        chosen = evenly(len(grid), most_values // len(ids))
        places = grid[chosen]
        values = np.array([curve.values[chosen] if shared else curve.at(places) for curve in curves])
        between = _between(curves, places, values) if len(places) < len(grid) or not shared else 0.0
        caveats = _caveats(name, problem.curves[name], known[~kept], (first, last), None if matching else ends[kept])
        if len(ids) < kept.sum():
            caveats.append(f"The model of {name} takes {len(ids)} of {kept.sum()} evaluations, from all through them.")
        return cls(ids, places, values, grid if shared or data is None or not matching else data, between, caveats)


def having(problem: Problem, history: History, name: str) -> Ints:
    """The ids of the rows that have this curve and have not failed, openly or with a penalty value."""
    succeeded = np.flatnonzero(modellable(problem, history).succeeded)
    return np.array([i for i in succeeded.tolist() if name in history.outputs[i]], dtype=int)


def _covering(ends: Floats, first: float, last: float) -> Mask:
    slack = ROUNDING * (ends[:, 1] - ends[:, 0])
    return np.asarray((ends[:, 0] - slack <= first) & (last <= ends[:, 1] + slack))


def _stretch(ends: Floats) -> tuple[float, float]:
    """The range to model: the one that most runs have, or else the one with the greatest length times runs."""
    slack = ROUNDING * np.median(ends[:, 1] - ends[:, 0])

    def tried(own: Floats, side: int) -> Floats:
        usual = side * np.quantile(side * own, 0.5, method="higher")
        if np.mean(abs(own - usual) <= slack) >= 0.5:
            return np.array([usual])
        return np.unique(np.quantile(own, np.linspace(0, 1, _TRIED_ENDS), method="nearest"))

    pairs = [(first, last) for first in tried(ends[:, 0], -1) for last in tried(ends[:, 1], 1)]
    areas = [(last - first) * _covering(ends, first, last).sum() for first, last in pairs]
    first, last = pairs[int(np.argmax(areas))] if max(areas) > 0 else ends[0]
    return first, last


def _grid(curves: Sequence[Curve], first: float, last: float) -> Floats:
    """Places as dense as the runs' own, twice over, since no run has its points just there."""
    own = [curves[i].abscissae for i in thinned(np.arange(len(curves)), _WITNESSES)]
    pooled = np.unique(np.concatenate([[first, last], *(x[(first < x) & (x < last)] for x in own)]))
    return pooled[evenly(len(pooled), min(2 * int(np.median([len(x) for x in own])), GRID))]


def evenly(count: int, most: int) -> Ints:
    """At most `most` of `count` indices at equal steps, with the first and the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


def _between(curves: Sequence[Curve], places: Floats, values: Floats) -> float:
    losses, unit = [], float(abs(values).max()) or 1.0
    for i in thinned(np.arange(len(curves)), _WITNESSES):
        lost = Curve(places.copy(), values[i].copy()).at(curves[i].abscissae) - curves[i].values
        losses.append(np.nanmean((lost / unit) ** 2))
    return unit * float(np.sqrt(np.mean(losses)))


def _caveats(name: str, over: str, short: Ints, stretch: tuple[float, float], ends: Floats | None) -> list[str]:
    lines, span = [], f"{over} = {stretch[0]:g} to {stretch[1]:g}"
    if len(short):
        which = listed(short.tolist(), _LISTED)
        subject = f"Evaluation {which} does" if len(short) == 1 else f"Evaluations {which} do"
        lines.append(
            f"{subject} not cover {span}, so the model of {name} leaves {'it' if len(short) == 1 else 'them'} out."
        )
    if ends is not None and not _covering(np.array([stretch]), ends[:, 0].min(), ends[:, 1].max())[0]:
        whole = f"{ends[:, 0].min():g} to {ends[:, 1].max():g}"
        lines.append(f"The model of {name} covers {span}, since only some runs have more of the range {whole}.")
    return lines
