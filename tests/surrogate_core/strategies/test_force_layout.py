import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from surrogate_core.strategies.mo_asmo import force_layout
from surrogate_core.strategies.mo_asmo.force_layout import REST_LENGTH, settle, surround


def test_a_point_comes_to_rest_about_a_springs_length_from_its_base():
    bases = np.random.default_rng(0).random((5, 3))
    assert np.linalg.norm(settle(bases, bases, np.random.default_rng(1)) - bases, axis=1) == pytest.approx(
        REST_LENGTH, rel=0.15
    )


def test_pareto_points_push_away_rather_than_pull(monkeypatch):
    monkeypatch.setattr(force_layout, "REPULSION", 0.2)
    base = np.zeros((1, 2))
    assert np.linalg.norm(settle(base, base, np.random.default_rng(0))) > 1.2 * REST_LENGTH


def test_points_lie_along_the_set_and_not_on_it_even_if_it_is_flat():
    line = np.linspace([0.3, 0.5], [0.7, 0.5], 200)
    points = surround(line, 10, np.random.default_rng(0))
    apart = cdist(points, line).min(axis=1)
    assert 1e-3 < apart.min() <= apart.max() < 0.25
    assert pdist(points).max() > 0.3
    assert np.isfinite(surround(line[:1], 5, np.random.default_rng(0))).all()
