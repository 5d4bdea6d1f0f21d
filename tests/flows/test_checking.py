"""`surrogate check` on gradients, levels and conditions."""

import numpy as np
import pytest

from surrogate_core import Problem
from surrogate_core.data.history import Row
from surrogate_flows.checking.gradients import check_gradients
from surrogate_flows.checking.levels import compare_levels

UNIT, LOG = {"lower": 0, "upper": 1}, {"lower": 0.001, "upper": 1, "scale": "log"}


@pytest.fixture
def compare(capsys):
    """`compare(function)` gives what the check says of a function of (a, b, c), and the designs that it has run."""

    def compare(function, start=(0.5, 0.5, 0.5), rules=(), variables=None, seconds=0.0, thorough=False):
        variables = variables or dict.fromkeys("abc", UNIT)
        outputs = {"f": {"goal": "minimize", "gradient": True}}
        problem, designs = Problem.from_dict({"variables": variables, "outputs": outputs, "rules": rules}), []

        def run(x):
            assert problem.admits(x)
            designs.append(x)
            value, gradient = function(np.array(list(x.values())))
            if value is None:
                return Row(0, x, status="failed", message="no mesh")
            gradients = {"f": {name: slope for name, slope in zip(x, gradient.tolist(), strict=True) if slope == slope}}
            return Row(0, x, {"f": float(value)}, "done", seconds=seconds, gradients=gradients)

        base = run(dict(zip(variables, start, strict=True)))
        check_gradients(problem, base, lambda designs: list(map(run, designs)), thorough)
        return capsys.readouterr().err, len(designs) - 1

    return compare


def waves(u, factors=1.0, k=4.0):
    return 3 + np.sin(k * u + np.arange(len(u))).sum(), k * np.cos(k * u + np.arange(len(u))) * factors


def bowl(u, factor=1.0):
    return ((u - 0.5) ** 2).sum(), 2 * (u - 0.5) * factor


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (waves, {}),
        (bowl, {}),
        (waves, {"start": (0.0, 1.0, 0.999)}),
        (waves, {"rules": ["a <= b", "b <= c"]}),
        (waves, {"rules": ["a + b + c == 1.5"]}),
        (waves, {"variables": dict.fromkeys("abc", LOG)}),
        (waves, {"variables": {"a": UNIT, "b": UNIT, "c": UNIT | {"when": "a > 0.5"}}}),
    ],
)
def test_a_right_gradient_is_confirmed_in_two_runs(compare, function, options):
    said, runs = compare(function, **options)
    assert ("The gradient of f agrees" in said, runs) == (True, 2), said


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (lambda u: waves(u, [1, -1, 1]), {"b"}),
        (lambda u: waves(u, [0, 1, 1]), {"a"}),
        (lambda u: waves(u, [1, 1.5, 1], k=60), {"b"}),
        (lambda u: waves(u, 1e-3), {"a", "b", "c"}),
        (lambda u: bowl(u, 2), {"a", "b", "c"}),
        (lambda u: (round(waves(u)[0], 3), waves(u, [1, 1, -1])[1]), {"c"}),
    ],
)
def test_a_wrong_gradient_is_found_with_its_variables(compare, function, names):
    said, _ = compare(function)
    assert "Warning: the gradient of f is wrong" in said
    assert set(said.partition("It is wrong in ")[2].partition(":")[0].split(", ")) == names, said


@pytest.mark.parametrize("size", [1e-4, 1e-3, 1e-2, 1e-1, 1.0])
def test_roughness_and_few_digits_raise_no_alarm(compare, size):
    rng = np.random.default_rng(0)
    spoilers = (
        lambda u, f: f + size * rng.normal(),
        lambda u, f: f + size * np.sin(2000 * u).sum(),
        lambda u, f: round(f, -round(np.log10(size))),
        lambda u, f: waves(u.round(2))[0],
    )
    for spoil in spoilers:
        said, runs = compare(lambda u, spoil=spoil: (spoil(u, waves(u)[0]), waves(u)[1]), rng.uniform(0, 1, 3).tolist())
        assert "Warning" not in said
        assert runs <= 9


def test_many_slow_runs_are_made_only_on_request(compare):
    options = {"variables": {f"x{i}": UNIT for i in range(9)}, "start": [0.5] * 9, "seconds": 600.0}
    said, runs = compare(lambda u: waves(u, -1), **options)
    assert ("--thorough` names the variables at fault, in 9 more runs" in said, runs) == (True, 6)
    assert compare(lambda u: waves(u, -1), **options, thorough=True)[1] == 15


def test_what_cannot_be_compared_is_said(compare):
    said, _ = compare(lambda u: waves(u, [1, np.nan, 1]))
    assert "no finite derivative of f by b" in said
    assert "agrees" in said
    assert "a run nearby failed (no mesh)" in compare(lambda u: waves(u) if u[0] == 0.5 else (None, None))[0]


def test_levels_that_are_not_as_stated_get_a_warning():
    variables = {"a": UNIT, "mesh": {"levels": [4, 8, 16, 64], "costs": [1, 2, 3, 100]}}
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {}}})
    runs = [(4, 1.0, 0.9), (8, 1.0, 30.0), (16, 2.0, 90.0), (64, 3.0, 60.0)]
    rows = [Row(0, {"a": 0.5, "mesh": mesh}, {"f": f}, "done", seconds=seconds) for mesh, f, seconds in runs]
    warnings = [line for line in compare_levels(problem, problem.space.fidelity, rows) if "Warning" in line]
    expected = ("4 and 8 gave identical", "8 took 0.5 of the last level's time", "16 took longer")
    assert all(words in line for words, line in zip(expected, warnings, strict=True))
