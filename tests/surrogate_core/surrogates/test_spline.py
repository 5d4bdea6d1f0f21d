from dataclasses import replace

import numpy as np
import pytest

from surrogate_core.surrogates.spline import Spline

RNG = np.random.default_rng(0)
LINE = np.linspace(0, 1, 50)[:, None]


def test_two_rows_give_a_line_and_three_a_parabola():
    assert Spline.fit(LINE[[0, -1]], np.array([1.0, 3.0])).predict(LINE) == pytest.approx(1 + 2 * LINE[:, 0])
    rows = LINE[[0, 20, -1]]
    assert Spline.fit(rows, rows[:, 0] ** 2).predict(LINE) == pytest.approx(LINE[:, 0] ** 2, abs=1e-5)


def test_knots_gather_where_the_response_turns_sharply_until_every_row_is_met():
    spline = Spline.fit(LINE, y := np.tanh(40 * (LINE[:, 0] - 0.7)))
    assert spline.predict(LINE) == pytest.approx(y, abs=2.1e-3)
    assert np.mean(abs(np.array(spline.knots[0]) - 0.7) < 0.15) > 0.7


@pytest.mark.parametrize("d", [2, 3])
def test_the_tensor_product_follows_a_smooth_function_and_its_intervals_hold(d):
    def function(u):
        return np.sin(3 * u[:, 0]) * u[:, 1] + u[:, -1] ** 2

    u, test = RNG.random((40 * d, d)), RNG.random((200, d))
    mean, std = Spline.fit(u, function(u)).predict(test, return_std=True)
    assert np.std(mean - function(test)) < 0.02
    assert np.mean(abs(mean - function(test)) < 1.96 * std) > 0.85


def test_leave_one_out_matches_a_refit_under_the_same_knots():
    spline = Spline.fit(LINE[::5], np.sin(7 * LINE[::5, 0]))
    rest = replace(spline, X=np.delete(spline.X, 4, axis=0), y=np.delete(spline.y, 4))
    assert spline.leave_one_out()[0][4] == pytest.approx(rest.predict(spline.X[[4]])[0], abs=1e-3)


def test_a_noisy_output_is_smoothed():
    truth = np.sin(5 * LINE[:, 0])
    noise = 0.1 * np.random.default_rng(1).standard_normal(50)
    assert np.std(Spline.fit(LINE, truth + noise, noisy=True).predict(LINE) - truth) < 0.05
