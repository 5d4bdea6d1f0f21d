"""The part of objective space in which an improvement of the front counts."""

from dataclasses import dataclass
from typing import Self

import moocore
import numpy as np

from ..base.arrays import Floats
from ..data.pareto import MARGIN

_TRADE_OFF = 0.02
"""A point that gains less than this in one objective, for all it loses in another, does not stretch the frame."""
_NOVEL = 0.1
"""Beyond the front's ends, only a gain over this share of its range counts."""
_TIES = 3
"""Rows that share an objective's best value before it counts as saturated. Models predict gains past it in vain."""
_EARLY = 6
"""The first rows, which are spread over the space. Later ones crowd at the known front, and would shrink the frame."""
_BOTTOMLESS = -1e6
"""A floor so low that it cuts nothing off, and yet is finite."""


@dataclass(frozen=True)
class ReferenceFrame:
    """Costs are scaled so that the front's best values are at 0 and its usual reference point is at 1.

    `far` is a scaled reference point that also takes in parts of the front which nobody has seen yet. `floor` is the
    scaled least value of an objective that seems to saturate, as a purity does at 100%.
    """

    origin: Floats
    sides: Floats
    far: Floats
    floor: Floats

    @classmethod
    def around(cls, known: Floats, expected: Floats, seen: Floats, given: Floats) -> Self:
        """The frame for the `known` front, and for what it would be with the `expected` costs.

        `seen` are all costs so far, and `given` has the user's reference values, or NaN.
        """
        spread = np.median(seen, axis=0) - seen.min(axis=0)
        for fallback in (np.ptp(seen, axis=0), np.abs(seen[0]), 1.0):
            spread = np.where(spread > 0, spread, fallback)
        promising = np.vstack([known, expected])
        costs = np.vstack(
            [_proper(each, spread) for each in (known, promising if len(promising) else seen) if len(each)]
        )
        extent = np.maximum(np.ptp(costs, axis=0), 0.1 * spread)
        near = costs.max(axis=0) + MARGIN * extent
        early = np.quantile(seen[:_EARLY], 0.75, axis=0) - seen.min(axis=0)
        far = np.clip(seen.max(axis=0), near, near + 2 * np.max([extent, spread, early], axis=0)) + extent / 2
        near, far = np.where(np.isnan(given), [near, far], given)
        origin = np.minimum(costs.min(axis=0), near - MARGIN * extent)
        sides, least = near - origin, seen.min(axis=0)
        saturated = ((seen <= least + 1e-6 * sides).sum(axis=0) >= _TIES) & (least < near)
        return cls(origin, sides, (far - origin) / sides, np.where(saturated, (least - origin) / sides, _BOTTOMLESS))

    def close(self, front: Floats) -> tuple[Floats, Floats, Floats]:
        """The scaled front, reference point and floor for a step that fills in the known front."""
        return np.maximum((front - self.origin) / self.sides, self.floor), np.ones(len(self.sides)), self.floor

    def wide(self, front: Floats) -> tuple[Floats, Floats, Floats]:
        """The same for a step that also looks beyond its ends.

        Shifted copies of the front stand there, or a sliver along the whole margin would outweigh any real gain.
        """
        scaled = (front - self.origin) / self.sides
        copies = [
            np.where(axis, np.maximum(scaled, 1.0), scaled - _NOVEL) for axis in np.eye(len(self.sides), dtype=bool)
        ]
        return np.vstack([scaled, *copies]), self.far, np.full(len(self.sides), _BOTTOMLESS)


def _proper(costs: Floats, spread: Floats) -> Floats:
    """The front among `costs`, without the points whose trade-off is extreme."""
    costs = moocore.filter_dominated(costs)
    scaled = (costs - costs.min(axis=0)) / np.maximum(np.ptp(costs, axis=0), 1e-3 * spread)
    return np.asarray(costs[moocore.is_nondominated(scaled + _TRADE_OFF * scaled.sum(axis=1, keepdims=True))])
