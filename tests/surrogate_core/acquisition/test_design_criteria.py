import numpy as np
import pytest
from scipy.spatial.distance import cdist

from surrogate_core.acquisition.entropy import Entropy
from surrogate_core.acquisition.variance_reduction import VarianceReduction

RNG = np.random.default_rng(0)
TAKEN, POOL, REFERENCE = RNG.random((8, 2)), RNG.random((6, 2)), RNG.random((40, 2))


def kernel(a, b):
    return np.exp(-3 * cdist(a, b))


def variances(rows):
    """Ordinary kriging's at the reference points, by a dense solve."""
    system = np.block([[kernel(rows, rows), np.ones((len(rows), 1))], [np.ones((1, len(rows))), 0.0]])
    right = np.vstack([kernel(rows, REFERENCE), np.ones(len(REFERENCE))])
    return 1 - (right * np.linalg.solve(system, right)).sum(axis=0)


def test_a_gain_is_the_fall_of_the_weighted_variance_also_after_a_pick():
    weights = np.linspace(1, 3, len(REFERENCE))
    reduction = VarianceReduction(kernel, lambda u: np.ones(len(u)), 0.0, TAKEN, POOL, REFERENCE, weights)
    reduction.pick(0)
    rows = np.vstack([TAKEN, POOL[0]])
    falls = [weights @ (variances(rows) - variances(np.vstack([rows, point]))) for point in POOL[1:]]
    assert reduction.values()[1:] == pytest.approx(falls / (weights @ variances(TAKEN)))


def test_entropy_is_the_factor_on_the_determinant_also_after_a_pick():
    entropy = Entropy(POOL, TAKEN)
    entropy.pick(0)
    rows = np.vstack([TAKEN, POOL[0]])
    before, *after = (
        np.linalg.det(entropy._correlate(u, u)) for u in [rows, *(np.vstack([rows, p]) for p in POOL[1:])]
    )
    assert entropy.values()[1:] == pytest.approx(np.array(after) / before)
