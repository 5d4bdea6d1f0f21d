import numpy as np
import pytest
from scipy.integrate import quad

from surrogate_core import Problem, Study
from surrogate_core.surrogates.fit import fit
from surrogate_core.surrogates.recipe import Recipe
from surrogate_core.surrogates.transforms import Transform

U = np.random.default_rng(0).random((25, 2))
PLANE = U @ [5.0, 4.0]
TRANSFORMS = [Transform(2.0, -3.0), *(Transform(0.3, unit, side, (-1.0, 2.0)) for unit in (2, -2) for side in (1, -1))]


def marginal(y, **output):
    variables = {name: {"lower": 0, "upper": 1} for name in "ab"}
    study = Study(Problem.from_dict({"variables": variables, "outputs": {"f": output}}), 1)
    for point, value in zip(U, y, strict=True):
        study.add(study.problem.space.decode(point), {"f": value})
    return fit(study.problem, study.history, Recipe((0,), transform="log")).outputs["f"]


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_transform_is_undone_on_both_sides_of_its_knees(transform):
    y = np.linspace(-40, 40, 161)
    assert transform.backward(transform.forward(y)) == pytest.approx(y)
    assert (np.diff(transform.forward(y)) * transform.unit > 0).all()


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_span_is_the_integral_of_the_slope_also_where_a_difference_would_cancel(transform):
    for top in (-3.0, -1.5, 0.5, 1.5, 4.0):
        for drop in (0.3, 2.0, 9.0):
            knees = [z for z in (-2, -1, 1, 2) if top - drop < z < top]
            expected = quad(transform.slope, top - drop, top, points=knees or None)[0]
            assert transform.span(np.array(top), np.array(drop)) == pytest.approx(expected)
        assert transform.span(np.array(top), np.array(1e-30)) / 1e-30 == pytest.approx(transform.slope(np.array(top)))


@pytest.mark.parametrize(("sign", "goal"), [(1, "minimize"), (-1, "maximize")])
def test_an_output_is_compressed_if_it_spans_decades_and_not_if_it_is_a_plane(sign, goal):
    fitted = marginal(sign * np.exp(PLANE), goal=goal)
    assert fitted.transform.side == 1
    assert fitted.predict(U) == pytest.approx(sign * np.exp(PLANE), rel=0.01)
    assert fitted.model.y.argmin() == PLANE.argmin()
    assert marginal(sign * PLANE, goal=goal).transform.side == 0


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_limits_keep_their_meaning_after_the_transform(goal):
    fitted = marginal(y := np.exp(PLANE), goal=goal, at_least=30, at_most=500)
    inside = (fitted.limits[0] <= fitted.model.y) & (fitted.model.y <= fitted.limits[1])
    assert inside.tolist() == ((y >= 30) & (y <= 500)).tolist()
