"""What the runs of a study with `levels` cost, in runs of the last level."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..spec.variables import Levels

GUESS = 0.1
"""Until it is measured, a level is taken to cost this share of the next."""
_CHEAPEST = 1e-6
"""No run counts as cheaper, however quickly it ends."""


def level_costs(levels: Levels, level: Ints, seconds: Floats) -> Floats:
    """The cost of each level: as stated, or else by the median `seconds` (n,) of its rows. Unknown ones are NaN."""
    if levels.costs:
        return np.asarray(np.divide(levels.costs, levels.costs[-1]))
    places = np.arange(len(levels.values))
    guesses = -np.log(GUESS) * places
    timed = [i for i in places.tolist() if (seconds[level == i] > 0).any()]
    times = [np.log(np.median(seconds[(level == i) & (seconds > 0)])) for i in timed]
    logarithms = guesses + (np.interp(places, timed, times - guesses[timed]) if timed else 0.0)
    return np.asarray(np.clip(np.exp(logarithms - logarithms[-1]), _CHEAPEST, 1 / _CHEAPEST))
