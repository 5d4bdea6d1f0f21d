import numpy as np
import pytest

from surrogate_core import Kriging
from surrogate_core.surrogates.dependent import DependentSystem

RNG = np.random.default_rng(0)
U, TEST = RNG.random((12, 1)), RNG.uniform(0.2, 0.8, (20, 1))
Y = np.column_stack([np.sin(6 * U[:, 0]), abs(U[:, 0] - 0.5)])
ALONE = [Kriging("matern32", "constant").fit(U, y) for y in Y.T]
FIRST = np.column_stack([model.predict(TEST) for model in ALONE])


class Linear:
    """Output i as its independent prediction, a shift, and a gain on the other output's departure from its own."""

    def __init__(self, i, gain, shift):
        self.i, self.gain, self.shift = i, gain, shift

    def predict(self, X):
        own, (other, std) = ALONE[self.i].predict(X[:, :1]), ALONE[1 - self.i].predict(X[:, :1], return_std=True)
        return own + self.shift * std + self.gain * (X[:, 1] - other)


def test_a_contraction_is_solved_to_its_fixed_point():
    solved, converged = DependentSystem(ALONE, [Linear(0, 0.2, 1.0), Linear(1, 0.2, 0.0)]).solve(TEST)
    departure = ALONE[1].predict(TEST, return_std=True)[1] / (1 - 0.2 * 0.2)
    assert converged.all()
    assert solved - FIRST == pytest.approx(np.column_stack([departure, 0.2 * departure]), abs=1e-4)


def test_the_independent_prediction_stands_where_the_iteration_diverges():
    solved, converged = DependentSystem(ALONE, [Linear(0, 30.0, 1.0), Linear(1, 30.0, 0.0)]).solve(TEST)
    assert not converged.any()
    assert solved == pytest.approx(FIRST)


def test_a_row_that_is_left_out_does_not_give_itself_away_through_the_other_output():
    noise = np.random.default_rng(1).standard_normal(12)
    twin = Kriging().fit(np.column_stack([U, noise]), noise)
    system = DependentSystem([Kriging().fit(U, noise)] * 2, [twin] * 2)
    assert np.std(system.left_out[:, 0] - noise) > 0.5
