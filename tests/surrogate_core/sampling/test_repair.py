import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist

from surrogate_core import Problem
from surrogate_core.base.errors import InputError
from surrogate_core.problems import EXAMPLES
from surrogate_core.sampling.repair import check_rules, repair, sample

UNIT = {"lower": 0, "upper": 1}
WHOLE = {"lower": 0, "upper": 1000, "type": "integer"}
LOG = {"lower": 1e-3, "upper": 1e3, "scale": "log"}


def ruled(rules, names="abc", kind=UNIT, **others):
    variables = dict.fromkeys(names, kind) | others
    return Problem.from_dict({"variables": variables, "outputs": {"y": {"goal": "minimize"}}, "rules": rules})


TIGHT = {
    "valley": Problem.from_dict(EXAMPLES["valley"].spec),
    "six modes": Problem.from_dict(EXAMPLES["quarter_car_6"].spec),
    "ten in order": ruled([" <= ".join("abcdfghijk")], "abcdfghijk"),
    "mixture": ruled(["a + b + c + d + f + g == 1"], "abcdfg"),
    "circle": ruled(["a**2 + b**2 + c**2 == 1", "a + b + c == 1.5"]),
    "thin band": ruled(["0.7 <= a + b * c <= 0.700001"]),
    "corner": ruled(["a + b + c >= 2.99"]),
    "logarithms": ruled(["a * b == 5 * c", "a + b <= 3"], kind=LOG),
    "partly undefined": ruled(["sqrt(a - 0.9) + log(b) == -1"]),
    "whole sum": ruled(["a + b + c == 700"], kind=WHOLE),
    "whole weights": ruled(["3 * a + 7 * b == 2 * c + 1001"], kind=WHOLE),
    "whole order": ruled([" <= ".join("abcdfghi")], "abcdfghi", kind=WHOLE),
    "mixed": ruled(
        ["n * t * a == 12", "b <= 0.01 * a"], "ab", n=WHOLE, t={"values": [1, 2, 5]}, m={"choices": ["x", "y"]}
    ),
}


@pytest.mark.parametrize("name", TIGHT)
def test_a_tight_region_gives_a_full_sample_of_different_designs_that_keep_the_rules(name):
    problem = TIGHT[name]
    check_rules(problem)
    points = sample(problem, 200, np.random.default_rng(0))
    assert len(points) == 200
    assert all(problem.admits(problem.space.decode(point)) for point in points)
    assert len(np.unique(points, axis=0)) > 150


@pytest.mark.parametrize(
    ("problem", "uniform"),
    [
        (TIGHT["ten in order"], lambda rng: np.sort(rng.random((400, 10)))),
        (TIGHT["mixture"], lambda rng: rng.dirichlet(np.ones(6), 400)),
    ],
)
def test_a_sample_covers_the_region_about_as_well_as_a_uniform_one(problem, uniform):
    rng = np.random.default_rng(1)
    points, exact, probes = sample(problem, 400, rng), uniform(rng), uniform(rng)
    assert cdist(probes, points).min(axis=1).mean() < 1.2 * cdist(probes, exact).min(axis=1).mean()
    assert pdist(points).mean() == pytest.approx(pdist(exact).mean(), rel=0.3)


@pytest.mark.slow
def test_repair_finds_the_nearest_point_and_leaves_good_ones_alone():
    problem = ruled(["a <= b <= c", "a + b + c >= 1.2"])
    points = np.random.default_rng(2).random((30, 3))
    mended, good = repair(problem, points), problem.obeys(points)
    assert np.array_equal(mended[good], points[good])
    limits = {"type": "ineq", "fun": lambda u: -problem.residuals(u[None])[0]}
    for point, found in zip(points, mended, strict=True):
        nearest = minimize(lambda u, at=point: ((u - at) ** 2).sum(), point, constraints=limits, tol=1e-12).x
        assert np.linalg.norm(found - point) <= 1.1 * np.linalg.norm(nearest - point) + 1e-6


def test_the_error_names_the_rule_that_nothing_keeps():
    with pytest.raises(InputError, match=r"satisfies 'a \+ b >= 3'\."):
        check_rules(ruled(["a <= b", "a + b >= 3"]))


def test_the_error_names_rules_that_contradict_each_other():
    with pytest.raises(InputError, match=r"satisfies 'a >= b \+ 0.1', 'b >= a'\."):
        check_rules(ruled(["a >= b + 0.1", "c <= 2", "b >= a"]))
