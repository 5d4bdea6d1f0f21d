"""Models of an output that has gradients: which derivatives they take, and when they replace a model of the values."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats
from ..kriging.enhanced import Enhanced, calibrated, fit_enhanced
from ..kriging.fit import RECHOOSE
from .kinds import Training
from .protocol import Surrogate

SEARCH_SIZE, TUNING_SIZE, FINAL_SIZE = 600, 900, 2500
"""Values and derivatives that a model takes: in a search, while it is tuned, and at last. Time grows as their cube."""
MOST_GAPS = 1e7
"""The greatest product of the variables and the squared rows. The fit holds several arrays of that size."""
SEARCH_STEPS, TUNING_STEPS = 6, 20
"""Steps of the tuning. A search tunes a little at every proposal."""
FLATTERY = 6.0
"""A blend's errors at new designs exceed those at its rows by up to this share for each variable per row."""
_STEP = 1e-6
"""That of the differences of a model's mean."""


def for_search(data: Training, centre: Floats | None) -> Surrogate:
    slopes = _some_slopes(data, SEARCH_SIZE, centre)
    around = centre if data.recipe.local else None
    model = fit_enhanced(data.kriging, data.u, data.y, slopes, "gaussian", "constant", data.start, SEARCH_STEPS, around)
    return cast(Surrogate, calibrated(model) if data.recipe.calibrated else model)


def contested(plain: Callable[[], Surrogate], data: Training) -> Surrogate:
    """The model with gradients, unless the `plain` one predicts the rows clearly better, as where they are wrong.

    A blend tunes so much that its errors at its own rows flatter it, the more so the fewer they are. A model that has
    won is only tuned again until its rows have grown.
    """
    n, d = data.u.shape
    if not 3 <= n <= TUNING_SIZE / 2 or not np.ptp(data.y):
        return plain()
    slopes, earlier = _some_slopes(data, TUNING_SIZE, None), data.start.get("enhanced")

    def tuned(kernel: str, trend: str, start: Mapping[str, Any], steps: int = TUNING_STEPS) -> Enhanced:
        return fit_enhanced(data.kriging, data.u, data.y, slopes, kernel, trend, start, steps)

    def finished(model: Enhanced, chosen: int) -> Surrogate:
        return cast(Surrogate, calibrated(replace(model, slopes=_some_slopes(data, FINAL_SIZE, None), chosen=chosen)))

    if earlier and n <= RECHOOSE * data.start["chosen"]:
        return finished(tuned(earlier["kernel"], earlier["trend"], data.start, SEARCH_STEPS), data.start["chosen"])
    first = tuned("gaussian", "constant", {})
    best = min(first, tuned("matern52", "constant", first.hyperparameters), key=_error)
    own, rival = finished(min(best, tuned(best.kernel, "quadratic", best.hyperparameters), key=_error), n), plain()
    return own if _error(own) < _error(rival) * (1 + FLATTERY * min(d / n, 0.5)) ** 2 else rival


def slopes_of(predict: Callable[[Floats], Floats], u: Floats) -> Floats:
    """The derivatives (k, d) of the mean of a model of any kind."""
    steps = _STEP * np.eye(u.shape[1])
    above, below = (predict((u[:, None] + sign * steps).reshape(-1, u.shape[1])) for sign in (1, -1))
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
