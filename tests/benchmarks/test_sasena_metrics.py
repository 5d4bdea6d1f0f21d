from dataclasses import replace

import pytest
from harness import finish
from problems.single import EXACT
from sasena_metrics import measure


@pytest.mark.parametrize("criterion", ["maxvar", "wb3"])
@pytest.mark.slow
def test_criteria_of_variance_give_the_better_model_and_the_worse_optimum(criterion):
    case = replace(EXACT["branin"], budget=30)
    studies = (finish(case, 1, {"name": "ego", "initial": 8, "criterion": name}) for name in (criterion, "wb2"))
    by_variance, by_wb2 = (measure(study, case) for study in studies)
    assert by_variance.error < by_wb2.error
    assert by_variance.distance > by_wb2.distance
    assert by_wb2.good <= 30 < by_variance.good
