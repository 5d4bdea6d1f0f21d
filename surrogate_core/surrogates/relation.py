"""How a level's results relate to the model of a coarser level: y = ratio * coarse + discrepancy.

This is the autoregressive model of Kennedy and O'Hagan (2000). A study must act on it after one or two fine runs, when
no fit is possible, so the discrepancy's size, smoothness and scatter have priors, and are weighed on a grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.special import softmax

from ..base.arrays import Floats
from ..base.thinning import thinned
from ..kriging.kernels import matern52
from ..sampling.space_filling import distances
from ..spec.space import Space

MOST_ROWS = 60
"""They settle four numbers well enough."""
TELLING = 3
"""Fine results from which a level can be judged. Any two lie on a line."""
DOUBTFUL = 0.3
"""A level that is less likely than this to be useful misleads."""
_SIZES = np.geomspace(1e-4, 4.0, 16)
"""The discrepancy's spread over the space, as a share of that of the coarse level."""
_TYPICAL, _WIDTH = 0.15, 1.5
"""The prior's median of that share, and the standard deviation of its logarithm."""
_LENGTHS = np.array([0.1, 0.2, 0.4, 1.0, 4.0, 60.0])
"""Its length scales, as shares of the cube's diagonal. With the last it is a plane."""
_SCATTERS, _SCATTER_PRIOR = np.array([0.0, 0.004, 0.02, 0.1]), np.array([0.85, 0.07, 0.06, 0.02])
"""The roughness or noise of one run, as such a share. Without it, close runs that scatter imply a large discrepancy."""
_ALIKE, _SCALED, _UNRELATED = 0.75, 0.15, 0.1
"""The prior probabilities that the ratio is near 1, that it is anything, and that it is 0."""
_NEAR = 0.3
"""The standard deviation of a ratio that is near 1."""
_LARGE = 0.5
"""A discrepancy of this size that is not smooth leaves little to learn from the coarse level."""


@dataclass(frozen=True)
class Relation:
    ratio: float
    std: float
    """That of the discrepancy's process, in the output's units."""
    length: float
    """Its length scale in the unit cube."""
    useful: float
    """The probability that the coarse level says much about the fine one."""

    @property
    def misleads(self) -> bool:
        return self.useful < DOUBTFUL


def relate(space: Space, u: Floats, y: Floats, mean: Floats, std: Floats, spread: float) -> Relation:
    """From fine values y (n,) at u, and the coarse model's `mean` and `std` there. `spread` is that of its rows."""
    rows = thinned(np.arange(len(y)), MOST_ROWS)
    u, y, mean, std = u[rows], y[rows] / spread, mean[rows] / spread, std[rows] / spread
    n, lengths = len(y), _LENGTHS * np.sqrt(space.dimension)
    reach = 1 - matern52(space.dimension / 6 / lengths**2)[0]
    contrasts = helmert(n) if n > 1 else np.empty((0, 1))
    shapes = matern52((distances(space, u, u) / lengths[:, None, None]) ** 2)[0] - 1
    shapes = contrasts @ (shapes / reach[:, None, None]) @ contrasts.T
    own, coarse, doubt = contrasts @ y, contrasts @ mean, (contrasts * std**2) @ contrasts.T
    guess = float(np.sqrt((own @ own + 1e-30) / (coarse @ coarse + doubt.trace() + 1e-30)))
    # Each hypothesis has a weight, a prior for the ratio, a scale, and a typical size of the discrepancy.
    hypotheses = [(_ALIKE, 1.0, _NEAR, 1.0, _TYPICAL)]
    if n >= TELLING and np.ptp(y):
        hypotheses += [(_SCALED, 0.0, 1.5 * guess, guess, _TYPICAL), (_UNRELATED, 0.0, 0.0, guess, 1.0)]
    merits, ratios = [], []
    for weight, centre, width, scale, typical in hypotheses:
        prior = weight * np.outer(_SCATTER_PRIOR, softmax(-((np.log(_SIZES / typical) / _WIDTH) ** 2) / 2))
        K = (scale * _SIZES[:, None, None, None]) ** 2 * (shapes + 1e-10 * np.eye(n - 1))
        K = K + width**2 * np.outer(coarse, coarse) + scale**2 * (bool(width) * doubt + 1e-12 * np.eye(n - 1))
        K = K + (scale * _SCATTERS[:, None, None, None, None]) ** 2 * np.eye(n - 1)
        rest = own - centre * coarse
        weights = np.linalg.solve(K, np.broadcast_to(rest[:, None], (*K.shape[:-1], 1)))[..., 0]
        merits.append(np.log(prior[..., None]) - (np.linalg.slogdet(K)[1] + abs(weights @ rest)) / 2)
        ratios.append(centre + width**2 * weights @ coarse)
    chances, found = softmax(np.array(merits)), np.array(ratios)
    sizes = np.array([each[3] for each in hypotheses])[:, None, None, None] * _SIZES[:, None]
    length = float(np.exp((chances * np.log(lengths)).sum()))
    size = float(np.exp((chances * np.log(sizes)).sum()))
    helps = (sizes < _LARGE * abs(found)) | ((_LENGTHS > 1) & (found != 0))
    process = spread * size / np.sqrt(1 - matern52(np.array([space.dimension / 6 / length**2]))[0][0])
    return Relation(float((chances * found).sum()), float(process), length, float(chances[helps].sum()))
