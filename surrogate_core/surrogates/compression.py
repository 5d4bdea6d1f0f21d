"""A logarithm of the bad end of an output, for outputs that span decades."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Mask
from ..kriging import Kriging, KrigingModel

_RECHOOSE = 1.25
"""Growth of the data after which the compression is chosen again."""
_FEW = 50
"""Up to this many rows each fit starts afresh: length scales that few rows suggested are a trap for later fits."""
_SKEW = 2.0
_EVIDENCE = 2.0
"""By how much a compression must raise the leave-one-out log probability of the data."""


@dataclass(frozen=True)
class Compression:
    """Maps a cost to x = (cost - floor) / unit and then, if `bent`, to log(1 + x) where x is positive."""

    floor: float
    unit: float
    bent: bool = False

    def forward(self, cost: Any) -> Floats:
        x = (np.asarray(cost) - self.floor) / self.unit
        return np.asarray(np.where(x > 0, np.log1p(np.maximum(x, 0)), x) if self.bent else x)

    def backward(self, z: Floats) -> Floats:
        x = np.where(z > 0, np.expm1(np.clip(z, 0, 200)), z) if self.bent else z
        return self.floor + self.unit * x

    def span(self, top: Floats, drop: Floats) -> Floats:
        """The distance, in units, between the costs at `top` and at `top - drop`, without cancellation."""
        if not self.bent:
            return drop
        curved = np.minimum(drop, np.maximum(top, 0))
        return np.asarray(drop - curved - np.exp(top) * np.expm1(-curved))


def fit_compressed(
    kriging: Kriging, u: Floats, costs: Floats, earlier: Mapping[str, Any], bend: bool
) -> tuple[Compression, KrigingModel, dict[str, Any]]:
    """A compression, the model of the compressed costs, and what the next fit should get as `earlier`."""
    chosen = earlier.get("chosen", 0)
    if chosen <= len(costs) < _RECHOOSE * chosen:
        options = [Compression(*earlier["compression"])]
    else:
        options, chosen = _options(costs, bend), len(costs)
    start = earlier.get("model")
    if start and start["tuned"] != len(costs) <= _FEW:
        start = None
    fits = [(option, kriging.fit(u, option.forward(costs), start)) for option in options]
    compression, model = max(fits, key=lambda fit: _merit(fit[0], fit[1], _above(costs))) if len(fits) > 1 else fits[0]
    kept = [compression.floor, compression.unit, compression.bent]
    return (
        compression,
        model,
        {"compression": kept, "chosen": chosen * bool(np.ptp(costs)), "model": model.hyperparameters},
    )


def _options(costs: Floats, bend: bool) -> list[Compression]:
    low, high = float(costs.min()), float(costs.max())
    plain = Compression(low, high - low or abs(low) or 1.0)
    middle = float(np.median(costs[_above(costs)])) if high > low else low
    if not bend or high == low or high - middle < _SKEW * (middle - low):
        return [plain]
    return [plain, *(Compression(low, share * (middle - low), bent=True) for share in (2.0, 0.3))]


def _above(costs: Floats) -> Mask:
    """The rows above the least cost. A plateau there would make any compression look good."""
    return np.asarray(costs > costs.min() + 1e-9 * np.ptp(costs))


def _merit(compression: Compression, model: KrigingModel, rows: Mask) -> float:
    """The leave-one-out log probability of the costs, under Student's t with 4 degrees of freedom."""
    mean, std = model.leave_one_out()
    fit = -np.log(std) - 2.5 * np.log1p(((model.y - mean) / std) ** 2 / 4)
    slope = -math.log(compression.unit) - compression.bent * np.maximum(model.y, 0)
    return float((fit + slope)[rows].sum()) - _EVIDENCE * compression.bent
