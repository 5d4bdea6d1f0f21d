"""Studies whose simulator returns gradients."""

import numpy as np
import pytest

from surrogate_core import Problem, Study

TARGET = np.linspace(0.15, 0.8, 8)


def bowl(u):
    z = (u - TARGET[: len(u)]) * np.arange(1, len(u) + 1)
    return np.sum(np.exp(z) - z - 1), (np.exp(z) - 1) * np.arange(1, len(u) + 1)


def study_of(d, outputs, budget, entry=None):
    variables = {f"x{i}": entry or {"lower": 0, "upper": 1} for i in range(d)}
    return Study(Problem.from_dict({"variables": variables, "outputs": outputs}), budget)


def run(study, slots=1, **functions):
    while not study.done:
        for row in study.ask(slots):
            results = {name: function(np.array(list(row.x.values()))) for name, function in functions.items()}
            slopes = {f"{name}_gradient": dict(zip(row.x, g, strict=True)) for name, (_, g) in results.items()}
            study.tell(row.id, {name: value for name, (value, _) in results.items()} | slopes)
    assert not any("fallback" in each.info for each in study.iterations)
    return study


@pytest.mark.parametrize(("goal", "sign", "slots", "budget"), [("minimize", 1, 1, 22), ("maximize", -1, 2, 40)])
def test_eight_variables_are_solved_in_fewer_runs_than_a_quadratic_has_terms(goal, sign, slots, budget):
    study = study_of(8, {"f": {"goal": goal, "gradient": True}}, budget)
    run(study, slots, f=lambda u: [sign * each for each in bowl(u)])
    assert abs(study.best().outputs["f"]) < 1e-3
    assert study.gradients()["f"].trusted
    assert study.gradients()["f"].rows == budget


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("formula", [False, True])
def test_a_curved_limit_is_reached_from_inside(scale, formula):
    weights = np.array([61, 37, 19, 7, 1])
    outputs = {"f": {"goal": "minimize", "gradient": True}, "g": {"gradient": True}}
    outputs |= {"h": {"formula": "2 * g", "at_most": 2}} if formula else {"g": {"gradient": True, "at_most": 1}}
    study = study_of(5, outputs, 14, {"lower": 1, "upper": 10, "scale": scale})
    run(study, f=lambda x: (x.sum(), np.ones(5)), g=lambda x: (weights @ x**-3.0, -3 * weights * x**-4.0))
    assert study.best().outputs["f"] == pytest.approx((weights**0.25).sum() ** (4 / 3), rel=1e-3)


def test_the_search_leaves_the_first_basin():
    def wells(u):
        parts = [(-depth * np.exp(-20 * (u - c) @ (u - c)), u - c) for depth, c in ((1, 0.4), (2, 0.85))]
        return sum(value for value, _ in parts), sum(-40 * value * gap for value, gap in parts)

    assert run(study_of(2, {"f": {"goal": "minimize", "gradient": True}}, 25), f=wells).best().outputs["f"] < -1.99


@pytest.mark.parametrize(
    ("factor", "note"), [*((factor, "disagree") for factor in (-1, 0, 10, 1000)), (np.nan, "No run has returned")]
)
def test_wrong_or_missing_gradients_are_set_aside(factor, note):
    study = study_of(2, {"f": {"goal": "minimize", "gradient": True}}, 22)
    run(study, f=lambda u: (bowl(u)[0], factor * bowl(u)[1]))
    assert study.best().outputs["f"] < 1e-3
    assert not study.gradients()["f"].trusted
    assert note in study.gradients()["f"].note


@pytest.mark.parametrize(("factor", "most"), [(1, 0.2), (-1, 1.5)])
def test_a_model_gains_from_right_gradients_and_loses_little_by_wrong_ones(factor, most):
    def waves(u):
        return np.sin(5 * u[0] * u[1]), factor * 5 * np.cos(5 * u[0] * u[1]) * u[::-1]

    u, errors = np.random.default_rng(0).random((300, 2)), []
    for gradient in (True, False):
        study = study_of(2, {"f": {"goal": "model", "gradient": gradient}}, 1)
        for x in np.random.default_rng(1).random((16, 2)):
            slopes = {"f_gradient": waves(x)[1]} if gradient else {}
            study.add({"x0": x[0], "x1": x[1]}, {"f": waves(x)[0], **slopes})
        mean, _ = study.predict([{"x0": a, "x1": b} for a, b in u])["f"]
        errors.append(np.std(mean - np.sin(5 * u.prod(axis=1))))
    assert errors[0] < most * errors[1]
