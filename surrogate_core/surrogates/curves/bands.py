"""What the leave-one-out errors of a shape say: how wide its bands must be, and whether the curves are rough."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...base.arrays import Floats
from ...base.normal import NORMAL_95
from ...kriging.model import ROUGH_FROM
from .model import CurveModel
from .sampled import Sampled
from .shape import Shape

ALLOWANCE = 2.0
"""Bands widen by this times (d + 1) / n, since the rows that check the model have also tuned it and chosen its form."""
PRECISION = 1e-9
"""The least deviation, as a share of the greatest value."""
FLOOR = 0.02
"""The least deviation, as a share of the errors' root mean square. A place where no row was missed is not exact."""
LEAST_SIZE = 0.1
"""The least factor on the deviations, so that errors which are small by luck leave some band."""
_WHITE = 0.5
"""Errors are roughness if, over most of the curve, this share of their variance is new from one point to the next."""
WHITE_POINTS = 50
"""On fewer points, the errors of a smooth curve may look like that too."""
THIRD_DIFFERENCE = 20 * 0.455
"""The median square of a third difference of white roughness of size 1. That has a variance of 20, and the square of a
standard normal number has a median of 0.455."""
_WINDOW = 11
"""Neighbouring points over which the size of the roughness is averaged."""
_WITNESSES = 60
"""Rows at which the size of the noise is measured."""


def calibrated(sampled: Sampled, unit: float, shape: Shape, errors: Floats, std: Floats, noisy: bool) -> CurveModel:
    """The model of a shape of the values over `unit`, whose leave-one-out `errors` (n, p) were to be of size `std`."""
    values, u = sampled.values / unit, shape.components.models[0].X
    (n, d), span, squares = u.shape, float(np.ptp(values)), float(np.mean(errors**2))
    least = max(PRECISION, FLOOR * np.sqrt(squares))
    widening = _size(errors, np.hypot(std, least)) * (1 + min(ALLOWANCE * (d + 1) / n, 2.0))
    unknown = next((m.blind.unknown for m in (*shape.components.models, *shape.marks) if m.blind.unknown), "")
    if n < 3:
        unknown, least = f"there {'is only one curve' if n == 1 else 'are only two curves'}", span or 1.0
    band, spread = np.hypot(widening * std, least), float(np.mean(values.var(axis=0)))
    figures = {
        "q2": 1 - squares / spread if spread > PRECISION**2 else 1.0,
        "coverage": float(np.mean(abs(errors) <= NORMAL_95 * band)),
        "span": unit * span,
        "likely": float(np.sqrt(squares / np.mean(band**2))),
    }
    white = _white(values, errors, spread)
    noise = max(np.sqrt(np.mean(white**2)), _nuggets(shape, u[:_WITNESSES])) if noisy or white.any() else 0.0
    misses = np.sqrt(np.mean(errors**2, axis=1)) / span if squares > PRECISION**2 and span else np.zeros(n)
    return CurveModel(
        abscissae=sampled.abscissae,
        ids=sampled.ids.tolist(),
        places=sampled.places,
        shape=shape,
        unit=unit,
        widening=widening,
        least=float(unit * least),
        between=sampled.between,
        noise=float(unit * noise),
        white=white,
        figures=figures,
        unknown=unknown,
        caveats=sampled.caveats,
        misses=misses,
    )


def _size(errors: Floats, std: Floats) -> float:
    """The factor on `std` under which 95% of the errors are within the band."""
    return max(float(np.quantile(abs(errors) / std, 0.95)) / NORMAL_95, LEAST_SIZE)


def _white(values: Floats, errors: Floats, spread: float) -> Floats:
    """The deviation (p,) of roughness that is new at every point, if that is most of the error, and else zeros.

    A second difference has 6 times the variance of such roughness, at any stride.
    """
    none = np.zeros(values.shape[1])
    if len(none) < WHITE_POINTS:
        return none
    fresh = min(np.median(np.diff(errors[:, ::stride], 2) ** 2) / 6 for stride in (1, 2, 3))
    if fresh <= max(_WHITE * np.median(errors**2), ROUGH_FROM**2 * spread, PRECISION**2):
        return none
    sizes = np.minimum(*(np.median(np.diff(each, 3) ** 2, axis=0) for each in (values, errors))) / THIRD_DIFFERENCE
    return np.asarray(np.sqrt(abs(uniform_filter1d(np.pad(sizes, (1, 2), "edge"), _WINDOW))))


def _nuggets(shape: Shape, u: Floats) -> float:
    """The root mean square of what the kriging takes for noise."""
    return float(np.sqrt(abs(np.mean(shape.predict(u, True)[1] ** 2 - shape.predict(u, False)[1] ** 2))))
