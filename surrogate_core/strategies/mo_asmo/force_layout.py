"""Points near a predicted Pareto set but not on it, by force-directed layout (Lee et al. 2017, algorithm 4).

The constants are those of the authors' toolbox. Lengths are in the set's bounding box, scaled to a unit cube.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from ...base.arrays import Floats

SPRING, REST_LENGTH, REPULSION = 2.0, 0.46, 1e-6
"""C1, C2 and C3 of the authors' toolbox."""
DAMPING, TOP_SPEED, AT_REST, STEPS = 1.1, 0.1, 0.01, 1000
"""The toolbox's too."""
_OUTERMOST = 0.2
"""The share of bases at the set's far ends, as in the paper."""
_THINNEST = 0.01
"""The least side of the bounding box, so that points also leave a set that is flat along some variable."""


def surround(pareto_set: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` points around `pareto_set` (k, d). They may lie outside the cube, or break a rule."""
    sides = np.maximum(np.ptp(pareto_set, axis=0), _THINNEST)
    scaled = (pareto_set - pareto_set.min(axis=0)) / sides
    bases = _bases(scaled, count, rng)
    return np.asarray(pareto_set.min(axis=0) + sides * settle(bases, scaled, rng))


def settle(bases: Floats, repelling: Floats, rng: np.random.Generator) -> Floats:
    """Where points come to rest that are each tied to a base by a spring, and pushed away by `repelling`."""
    points, velocity = bases + 0.1 * rng.choice([-1, 1], bases.shape), np.zeros(bases.shape)
    for step in range(1, STEPS + 1):
        lengths = np.maximum(np.linalg.norm(bases - points, axis=1, keepdims=True), 1e-9)
        pushes = REPULSION / np.maximum(cdist(points, repelling), 1e-9) ** 3
        force = SPRING * np.log(lengths / REST_LENGTH) * (bases - points) / lengths
        force += pushes.sum(axis=1, keepdims=True) * points - pushes @ repelling
        time = 1 / (1 + math.log(step))
        velocity = np.clip((velocity + force * time) / DAMPING, -TOP_SPEED, TOP_SPEED)
        points = points + velocity * time
        if np.abs(velocity).max() < AT_REST:
            break
    return np.asarray(points)


def _bases(scaled: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A fifth are the points farthest from the centroid, and the others are centres of k-means clusters."""
    outermost = np.argsort(-np.linalg.norm(scaled - scaled.mean(axis=0), axis=1))[: round(_OUTERMOST * count)]
    centres = scaled[np.resize(rng.permutation(len(scaled)), count - len(outermost))]
    for _ in range(20):
        nearest = cdist(scaled, centres).argmin(axis=1)
        for cluster in np.unique(nearest):
            centres[cluster] = scaled[nearest == cluster].mean(axis=0)
    return np.vstack([scaled[outermost], centres])
