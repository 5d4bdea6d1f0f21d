import numpy as np
import pytest

from surrogate_core import Problem
from surrogate_core.problems import EXAMPLES, response


def outcomes(example, u):
    space = Problem.from_dict(example.spec).space
    for point in u[:, : space.dimension]:
        try:
            yield example(space.decode(point))
        except ValueError as error:
            yield str(error)


@pytest.mark.parametrize("example", [e for e in response.EXAMPLES if e.name != "linkage"], ids=lambda e: e.name)
def test_a_problem_gives_finite_outputs_up_to_its_corners(example):
    for result in outcomes(example, np.random.default_rng(0).uniform(-0.3, 1.3, (30, 8)).clip(0, 1)):
        assert list(result) == list(example.spec["outputs"])
        assert np.isfinite(list(result.values())).all()


def test_the_linkage_fails_on_a_third_of_its_box_and_says_why():
    results = outcomes(EXAMPLES["linkage"], np.random.default_rng(0).random((1000, 4)))
    reasons = [result for result in results if isinstance(result, str)]
    assert 280 < len(reasons) < 400
    assert all("does not reach" in reason for reason in reasons)


def test_the_borehole_has_its_known_flow_at_the_centre():
    assert next(outcomes(EXAMPLES["borehole"], np.full((1, 8), 0.5)))["y"] == pytest.approx(70.873, abs=1e-3)
