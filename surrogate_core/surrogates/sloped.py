"""Models of an output that has gradients: which derivatives they take, and when they replace a model of the values."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Floats
from ..kriging.enhanced import Enhanced, calibrated, fit_enhanced
from .kinds import Training
from .protocol import Surrogate

SEARCH_SIZE, TUNING_SIZE, FINAL_SIZE = 600, 900, 2500
"""Values and derivatives that a model takes: in a search, while it is tuned, and at last. Time grows as their cube."""
SEARCH_STEPS, TUNING_STEPS = 6, 20
"""Steps of the tuning. A search tunes a little at every proposal."""
_STEP = 1e-6


def for_search(data: Training, centre: Floats | None) -> Surrogate:
    slopes = _some_slopes(data, SEARCH_SIZE, centre)
    around = centre if data.recipe.local else None
    model = fit_enhanced(data.kriging, data.u, data.y, slopes, "gaussian", "constant", data.start, SEARCH_STEPS, around)
    return cast(Surrogate, calibrated(model) if data.recipe.calibrated else model)


def contested(plain: Surrogate, data: Training) -> Surrogate:
    """The model with gradients, unless the `plain` one predicts the rows better. Wrong gradients lose that contest."""
    if not 3 <= len(data.y) <= TUNING_SIZE / 2 or not np.ptp(data.y):
        return plain
    slopes = _some_slopes(data, TUNING_SIZE, None)

    def tuned(kernel: str, trend: str, earlier: Enhanced | None = None) -> Enhanced:
        start = earlier.hyperparameters if earlier else {}
        return fit_enhanced(data.kriging, data.u, data.y, slopes, kernel, trend, start, TUNING_STEPS)

    first = tuned("gaussian", "constant")
    best = min(first, tuned("matern52", "constant", first), key=_error)
    best = min(best, tuned(best.kernel, "quadratic", best), key=_error)
    best = calibrated(replace(best, slopes=_some_slopes(data, FINAL_SIZE, None)))
    return cast(Surrogate, best) if _error(best) < _error(plain) else plain


def slopes_of(model: Surrogate, u: Floats) -> Floats:
    """The derivatives (k, d) of the mean of a model of any kind."""
    steps = _STEP * np.eye(u.shape[1])
    above, below = (model.predict((u[:, None] + sign * steps).reshape(-1, u.shape[1])) for sign in (1, -1))
    return np.asarray((above - below).reshape(u.shape) / (2 * _STEP))


def _error(model: Surrogate | Enhanced) -> float:
    return float(np.mean((model.leave_one_out()[0] - model.y) ** 2))


def _some_slopes(data: Training, size: int, centre: Floats | None) -> Floats:
    """Those of as many rows as there is room for: the one at `centre`, and others that are far from each other."""
    assert data.slopes is not None
    counts, room = (~np.isnan(data.slopes)).sum(axis=1), max(size - len(data.y), size // 2)
    if counts.sum() <= room:
        return data.slopes
    kept, gaps = np.zeros(len(counts), bool), np.where(counts > 0, np.inf, -1.0)
    row = int((np.linalg.norm(data.u - (0.5 if centre is None else centre), axis=1) + 1e9 * (counts == 0)).argmin())
    while not kept.any() or (gaps[row] > 0 and counts[kept].sum() + counts[row] <= room):
        kept[row], gaps = True, np.minimum(gaps, np.linalg.norm(data.u - data.u[row], axis=1))
        row = int(gaps.argmax())
    return np.where(kept[:, None], data.slopes, np.nan)
