import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from surrogate_core.sampling.latin import latin_hypercube


@pytest.mark.parametrize(("count", "dimension"), [(1, 1), (2, 3), (7, 1), (20, 2), (40, 8)])
def test_each_slice_of_each_coordinate_has_one_point(count, dimension):
    cells = np.floor(latin_hypercube(count, dimension, np.random.default_rng(1)) * count)
    assert (np.sort(cells, axis=0) == np.arange(count)[:, None]).all()


@pytest.mark.parametrize(("count", "dimension"), [(20, 2), (40, 8)])
def test_its_closest_points_are_farther_apart_than_in_the_best_of_a_hundred_random_ones(count, dimension):
    best = max(pdist(qmc.LatinHypercube(dimension, rng=seed).random(count)).min() for seed in range(100))
    assert pdist(latin_hypercube(count, dimension, np.random.default_rng(1))).min() > best
