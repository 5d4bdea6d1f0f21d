"""The ends of a front by direct search on the simulator itself (Lee et al. 2017, section 5.2).

Each objective has a compass search (Kolda, Lewis and Torczon 2003): it polls a step to either side of its best
design along every variable, and halves the step when that brings no better one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...data.ranking import observed
from ..protocol import Context

_FIRST_STEP = 0.5
"""Half the box, so that the first poll reaches its faces."""
_LAST_STEP = 1e-3
"""The tolerance of the strategy's own stopping rule. Finer anchors would not show."""


def poll(
    context: Context[Any], searches: Sequence[Mapping[str, Any]], most: int
) -> tuple[Floats, list[dict[str, Any]]]:
    """The next points of all searches, none when they are over, and the `searches` for the next call.

    Each may spend `most` evaluations.
    """
    history, axes = context.history, np.eye(context.problem.space.dimension)
    costs, violation = observed(context.problem, history)
    points, after = history.u[:0], []
    for j in range(costs.shape[1]):
        search = dict(searches[j]) if searches else {"centre": -1, "step": _FIRST_STEP, "spent": 0}
        best, new = int(np.lexsort((costs[:, j], violation))[0]), points[:0]
        while not len(new) and search["step"] > _LAST_STEP and search["spent"] < most:
            search |= {"centre": best, "step": search["step"] / (2 if best == search["centre"] else 1)}
            trials = history.u[best] + search["step"] * np.vstack([axes, -axes])
            new = context.gate.filter(trials, points)[: most - search["spent"]]
        points = np.vstack([points, new])
        after.append(search | {"spent": search["spent"] + len(new)})
    return points, after
