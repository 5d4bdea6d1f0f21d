import numpy as np
import pytest
from pymoo.problems import get_problem
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from surrogate_core import Problem, Study, problems
from surrogate_core.problems import EXAMPLES, column, multi, suspension


@pytest.mark.parametrize(
    ("name", "oracle"),
    [(name, get_problem(name, n_var=3)) for name in ("zdt1", "zdt2", "zdt3")] + [("osyczka_kundu", get_problem("osy"))],
)
def test_objectives_and_bounds_agree_with_pymoo(name, oracle):
    example = EXAMPLES[name]
    variables = example.spec["variables"]
    assert [(v["lower"], v["upper"]) for v in variables.values()] == list(zip(oracle.xl, oracle.xu, strict=True))
    for x in np.random.default_rng(0).uniform(oracle.xl, oracle.xu, (20, oracle.n_var)):
        outputs = example(dict(zip(variables, x, strict=True)))
        assert list(outputs.values()) == pytest.approx(oracle.evaluate(x, return_values_of=["F"]))


def test_the_gear_train_has_its_known_best_ratio():
    outputs = EXAMPLES["gear_train"]({"x1": 19, "x2": 16, "x3": 43, "x4": 49})
    assert (10 ** outputs["f1"], outputs["f2"]) == pytest.approx((2.7009e-12, 49), rel=1e-4, abs=0)


@pytest.mark.parametrize(("above", "below", "reflux", "boilup"), [(1, 1, 1.0, 1.0), (5, 4, 2.5, 3.0), (3, 8, 4.0, 1.5)])
def test_the_column_agrees_with_all_stage_balances_solved_at_once(above, below, reflux, boilup):
    outputs = column.simulate(
        {"rectifying_stages": above, "stripping_stages": below, "reflux_ratio": reflux, "boilup_ratio": boilup}
    )
    top, bottom = outputs["distillate"], outputs["bottoms"]
    rising = boilup * bottom
    falling = np.array([reflux * top] * above + [reflux * top + 100] * below + [bottom])

    def balances(liquid):
        vapour = 2.4 * liquid / (1 + 1.4 * liquid)
        gained = np.r_[reflux * top * vapour[0], (falling * liquid)[:-1]] + np.r_[rising * vapour[1:], 0]
        gained[above] += 45
        return gained - falling * liquid - rising * vapour

    liquid = fsolve(balances, np.linspace(0.9, 0.1, len(falling)), xtol=1e-12)
    assert outputs["purity"] == pytest.approx(2.4 * liquid[0] / (1 + 1.4 * liquid[0]))
    assert outputs["bottoms_benzene"] == pytest.approx(liquid[-1])


def test_a_tall_column_recovers_all_the_benzene():
    outputs = column.simulate(
        {"rectifying_stages": 100, "stripping_stages": 100, "reflux_ratio": 4.0, "boilup_ratio": 5.0}
    )
    assert (outputs["distillate"], outputs["purity"]) == pytest.approx((50, 0.9))


def test_the_quarter_car_agrees_with_a_general_integrator():
    x = {"spring": 2e4, "k1": 1e5, "tau1": 0.01, "k2": 2e4, "tau2": 0.1}
    times, road = np.arange(suspension.STEPS + 1) * suspension.STEP, suspension.road()

    def rates(time, state):
        body, body_speed, wheel, wheel_speed, first, second = state
        pull, stretch = 2e4 * (body - wheel) + first + second, body_speed - wheel_speed
        push = pull + 232_500 * (np.interp(time, times, road) - wheel)
        return (
            body_speed,
            -pull / 325,
            wheel_speed,
            push / 65,
            1e5 * stretch - first / 0.01,
            2e4 * stretch - second / 0.1,
        )

    states = solve_ivp(rates, times[[0, -1]], np.zeros(6), t_eval=times, max_step=suspension.STEP).y
    expected = np.abs(rates(times, states)[1]).max(), 1000 * np.abs(states[2] - road).max()
    assert tuple(suspension.simulate(x).values()) == pytest.approx(expected, rel=2e-3)
    assert road.std() == pytest.approx(0.005)


def test_the_tyre_limit_is_active_at_the_quarter_cars_optimum():
    example = EXAMPLES["quarter_car"]
    best = example({"spring": 5e3, "k1": 283137.307, "tau1": 3e-3})
    softer = example({"spring": 5e3, "k1": 2.5e5, "tau1": 3e-3})
    assert tuple(best.values()) == pytest.approx((example.optimum, 10))
    assert softer["acceleration"] < example.optimum
    assert softer["tyre_deflection"] > 10


@pytest.mark.parametrize("example", multi.EXAMPLES, ids=lambda example: example.name)
def test_each_example_is_found_by_name_and_gives_its_outputs(example):
    assert getattr(problems, example.name) is example
    study = Study(Problem.from_dict(example.spec), budget=3)
    assert [study.tell(row.id, example(row.x)).status for row in study.ask(3)] == ["done"] * 3
