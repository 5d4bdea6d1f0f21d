import numpy as np
import pytest
from scipy.spatial.distance import pdist

from surrogate_core import Problem, Study
from surrogate_core.acquisition import ACQUISITIONS
from surrogate_core.base.errors import InputError
from surrogate_core.problems import EXAMPLES

CRITERIA = [*ACQUISITIONS, "switch"]


def run(name, budget, slots=1, stop=None, **options):
    example = EXAMPLES[name]
    study = Study(Problem.from_dict(example.spec), budget, 1, {"name": "ego", **options}, stop)
    while not study.done:
        for row in study.ask(slots):
            study.tell(row.id, example(row.x))
    assert not any("fallback" in iteration.info for iteration in study.iterations)
    return study


@pytest.mark.parametrize("name", ["sasena1", "branin", "sasena3", "gomez3"])
def test_the_published_optima_are_reached_within_100_evaluations(name):
    optimum = {"sasena1": 7.9182, "branin": 0.3979, "sasena3": -1.1743, "gomez3": -0.9711}[name]
    study = run(name, 100, stop={"target": optimum + 1e-3})
    assert study.best().outputs["f"] == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        *({"criterion": criterion} for criterion in ("cool", "wb1", "wb2", "sdo", "switch")),
        {"g": 5},
        {"search": "direct"},
        {"fit": "cross-validation"},
    ],
    ids=str,
)
def test_each_way_to_optimise_finds_the_deeper_minimum(options):
    assert run("sasena1", 18, initial=6, **options).best().x["x1"] == pytest.approx(7.8648, abs=0.03)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_each_criterion_fills_a_batch_with_its_own_distinct_points(criterion):
    study = run("sasena3", 16, slots=8, initial=8, criterion=criterion)
    assert len(study.iterations) == 2
    assert {row.origin for row in study.rows[8:]} <= {criterion, "maxvar", "mean"}
    assert pdist(study.history.u).min() > 0
    assert np.isfinite(study.iterations[1].info["criterion"])


@pytest.mark.parametrize("after", [0, 10])
@pytest.mark.slow
def test_the_penalty_finds_the_optimum_on_the_limit(after):
    best = run("sasena3", 45, constraints="penalty", penalty_after=after).best()
    assert best.outputs["f"] == pytest.approx(-1.1743, abs=2e-3)


def test_the_treatment_changes_after_the_given_number_of_points():
    plain, changed = (
        run("sasena3", 12, initial=8),
        run("sasena3", 12, initial=8, constraints="penalty", penalty_after=3),
    )
    assert (plain.history.u == changed.history.u).all(axis=1).tolist() == [True] * 11 + [False]


def test_a_schedule_changes_the_criterion_and_stays_with_the_last():
    study = run("branin", 12, slots=3, initial=6, schedule=[["maxvar", 2], ["ei", 1], ["wb1", 1]])
    assert [row.origin for row in study.rows[6:]] == ["maxvar", "maxvar", "ei", "wb1", "wb1", "wb1"]


def test_the_switch_goes_back_to_global_search_once_the_optimum_rests():
    phases = "".join(row.origin[1] for row in run("sasena1", 22, initial=5, criterion="switch").rows[5:])
    assert phases.startswith("aaaaaeee")
    assert "eeeaaaaa" in phases


def test_the_ratio_stops_the_study_near_the_optimum():
    study = run("branin", 100, stop={"ratio": 0.01})
    assert "expected improvement is under 0.01" in study.stop_reason
    assert len(study.rows) < 50
    assert study.best().outputs["f"] < 0.3979 * 1.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "wb4"}, r"strategy\.criterion"),
        ({"criterion": "wb2", "g": 2}, "only the criterion"),
        ({"g": -1}, "from 0 to 100"),
        ({"criterion": "ei", "schedule": [["ei", 1]]}, "do not go together"),
        ({"schedule": [["ei", 0]]}, "no points"),
        ({"penalty_after": 5}, 'constraints = "penalty"'),
        ({"initial": 1}, "2 or more"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run("branin", 10, **options)


def test_two_objectives_are_refused():
    with pytest.raises(InputError, match="one objective"):
        run("zdt1", 10)
