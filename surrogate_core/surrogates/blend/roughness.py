"""Whether an output that is not declared noisy is rough: whether it scatters about every smooth response.

A nugget also helps a kernel that cannot follow a kink or a weak interaction, so a lead in evidence is not enough.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from .tuning import Data, Fit

_LEAD = 10.0
"""The lead in log evidence over every fit that has under a tenth of the noise. Kinks seldom give as much."""
_MOSTLY = 0.6
"""Half that lead is enough if this share of all degrees of freedom goes to the noise. A kink takes far fewer."""
_FREEDOM = 10.0
"""The degrees of freedom that must go to the noise. A few stray rows are no roughness."""
_PAIRS = 5
"""The closest pairs of rows, whose median difference is set against the noise."""
_AGREEING, _WITNESSING = 0.2, 8.0
"""Under the first multiple of the noise they agree too well for it. Under the second, they show it directly."""
_WITNESSED, _INFERRED = 1e-6, 5e-4
"""The least noise that counts, as a share of the range, where close rows show it and where only the fit does."""


def shows_roughness(fits: Sequence[tuple[Fit, float]], whole: Data) -> bool:
    """The verdict of fits with and without a nugget, each with minus its log evidence, to part of the `whole` data."""
    best, evidence = min(fits, key=lambda pair: pair[1])
    rival = min((other for fit, other in fits if fit.noise < best.noise / 10), default=np.inf)
    differences = pdist(whole.y[:, None])[np.argsort(pdist(whole.u))]
    difference = float(np.median(differences[differences > 0][:_PAIRS]))  # rounding makes close rows equal
    least = _WITNESSED if difference < _WITNESSING * best.noise else _INFERRED
    lead = _LEAD / 2 if best.smoothing > _MOSTLY * len(best.data.y) else _LEAD
    return rival - evidence > lead and best.smoothing > _FREEDOM and least < best.noise < difference / _AGREEING
