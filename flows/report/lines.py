"""Curves as traces that stay small however long the curves are."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from surrogate_core.base.arrays import Floats, Ints

from .figures import Trace, axis, curve, decades, logarithmic, lopsided

FINE, COARSE = 800, 120
"""Stretches into which a curve is cut: about one to a pixel, and fewer for a faint one."""
_DOTS, _DOT_STRETCHES = 600, 40
"""Dots are taken evenly. Few extremes are added, since more would make the noise look larger than it is."""
_DIGITS = 5
"""Digits of a curve's range that are kept, which leaves room to zoom in a hundred times."""
_DECADES, _CROWDED = 50, 5
"""An abscissa is logarithmic if it ends this many times above its start, and this many times above its median."""


@dataclass(frozen=True)
class Abscissa:
    """The horizontal axis of a figure of curves."""

    name: str
    log: bool
    ends: Floats

    @classmethod
    def of(cls, name: str, x: Floats) -> Self:
        """Equal steps stay linear however near to 0 they start, as those of a transient do."""
        return cls(name, bool(0 < _DECADES * x[0] < x[-1] and _CROWDED * np.median(x) < x[-1]), x[[0, -1]])

    @property
    def layout(self) -> dict[str, Any]:
        return axis(self.name, **(logarithmic(self.ends) if self.log else {}))

    def suits_log(self, values: Floats) -> bool:
        """Whether these values are best drawn on a logarithmic axis, as those of a spectrum are."""
        return decades(values) if self.log else lopsided(values)

    def line(self, name: str, x: Floats, y: Floats, colour: str, stretches: int = FINE, **style: Any) -> Trace:
        kept = self.extremes(x, y, stretches)
        return curve(name, _short(x[kept]), _short(y[kept]), colour, **style)

    def band(self, name: str, x: Floats, middle: Floats, reach: Floats, fill: str) -> Trace:
        """The area within `reach` of the `middle`."""
        low, high = middle - reach, middle + reach
        up, down = self.extremes(x, high, FINE // 2), self.extremes(x, low, FINE // 2)[::-1]
        outline = curve(name, _short(x[np.append(up, down)]), _short(np.append(high[up], low[down])), fill, width=0)
        return outline | {"fill": "toself", "fillcolor": fill}

    def scatter(self, name: str, x: Floats, y: Floats, colour: str) -> Trace:
        kept = np.arange(len(x))
        if len(x) > 2 * _DOTS:
            even = np.searchsorted(x, (np.geomspace if self.log else np.linspace)(x[0], x[-1], _DOTS))
            some = [even.clip(max=len(x) - 1), kept[:: len(x) // _DOTS], self.extremes(x, y, _DOT_STRETCHES)]
            kept = np.unique(np.concatenate(some))
        marker = {"color": colour, "size": 8 if len(x) < 40 else 5 if len(x) < 400 else 3}
        name += f" ({len(kept):,} of {len(x):,} points)" * (len(kept) < len(x))
        points = {"x": _short(x[kept]), "y": _short(y[kept])}
        return {"mode": "markers", "name": name, "marker": marker, "hoverinfo": "x+y", **points}

    def extremes(self, x: Floats, y: Floats, stretches: int) -> Ints:
        """The indices of the ends, and of the lowest and highest value in each stretch, so that no peak is lost."""
        first = int(np.searchsorted(x, 0.0, "right")) if self.log else 0
        if len(x) - first <= 2 * stretches:
            return np.arange(first, len(x))
        edges = (np.geomspace if self.log else np.linspace)(x[first], x[-1], stretches, endpoint=False)
        starts = np.unique(np.searchsorted(x, edges).clip(first, len(x) - 1)).tolist()
        parts = zip(starts, np.split(y, starts)[1:], strict=True)
        return np.unique([first, len(x) - 1, *(i + k for i, part in parts for k in (part.argmin(), part.argmax()))])


def _short(values: Floats) -> list[float]:
    """The values without the digits that no figure can show."""
    if not len(values) or not (span := np.ptp(values / 2)) > 0:
        return [float(value) for value in values]
    digits = _DIGITS + max(math.ceil(math.log10(abs(values).max() / span)), 0)
    return [float(f"{value:.{digits}g}") for value in values.tolist()]
