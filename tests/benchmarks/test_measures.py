from dataclasses import replace

import numpy as np
import pytest
from ablation import scored
from measures import gaps, missing, paired_ratio, runs_saved
from problems.case import Case
from problems.fronts import BUILT_IN
from problems.truth import scales

VARIABLES = {"x": {"lower": 0, "upper": 1}}
LIMITED = Case(
    "line", "", {"variables": VARIABLES, "outputs": {"f": {"goal": "minimize"}, "g": {"at_most": 0}}}, dict, 6, 10
)


def run(seen, true=None):
    seen, true = ([value and [value] for value in values] for values in (seen, true or seen))
    return {"seen": seen, "true": true, "failed": [False] * len(seen), "seconds": 1.0}


def test_the_gap_is_true_at_the_design_that_looks_best():
    curve = gaps(LIMITED, run([None, 14, 15, 9], true=[None, 12, 10, 13]))
    assert curve == pytest.approx([np.inf, 0.2, 0.2, 0.3, 0.3, 0.3])


def test_without_constraints_the_scale_reaches_to_the_best_tenth():
    spec = {"variables": VARIABLES, "outputs": {"f": {"goal": "minimize"}}}
    assert scales(Case("line", "", spec, lambda x: {"f": 7 + 50 * x["x"]}, 6, 7))["f"] == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize(
    ("ours", "peers", "expected"),
    [
        ([1, 0.1, 0, 0], {"a": [1, 1, 0.1, 0.1], "b": [0.2] * 4}, (0.1, "a", 3, 2)),
        ([1, 1, 1, 0.003], {"exact": [1, 1, 1, 1e-12], "early": [1, 0.002, 0.002, 0.002]}, (0.003, "early", 2, 4)),
        ([1, 1, 1, 1], {"a": [1, 0.5, 0.5, 0.5]}, (0.5, "a", 2, 6)),
        ([np.inf, 1, 1, 1], {"a": [np.inf] * 4}, (np.inf, "a", 6, 2)),
    ],
)
def test_runs_are_counted_to_the_best_peers_result_against_the_quickest_peer(ours, peers, expected):
    assert runs_saved(np.array(ours), {name: np.array(curve) for name, curve in peers.items()}) == expected


def test_a_lucky_value_hides_a_better_design_of_the_front():
    seen, true = [[0.25, 0.5], None, [0.1, 0.1]], [[0.25, 0.5], None, [0.6, 0.6]]
    curve = missing(replace(BUILT_IN["zdt1"], budget=4), {"seen": seen, "true": true})
    assert 1 - curve == pytest.approx(np.array([0.51, 0.51, 0.25, 0.25]) / (1.21 - 1 / 3), rel=1e-3)


@pytest.mark.parametrize(
    ("values", "slots", "value"), [([12, 11, 10], 1, 3), ([12, 11, 10], 2, 4), ([10.3], 1, 9), ([None], 1, 18)]
)
def test_a_score_counts_whole_rounds_and_charges_for_what_is_left(values, slots, value):
    assert scored(replace(LIMITED, slots=slots), run(values)).value == pytest.approx(value)


def test_the_paired_ratio_weighs_cases_alike_and_scatters_over_seeds_only():
    assert paired_ratio([[4, 4, 4], [1, 1]]) == pytest.approx((2, 0))
    assert paired_ratio([np.exp([-1, 1])]) == pytest.approx((1, 1))
