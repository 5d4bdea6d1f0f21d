import numpy as np
import pytest
from sklearn.metrics import r2_score

from surrogate_core import Kriging, Problem, Study
from surrogate_core.analysis import accuracy
from surrogate_core.problems import EXAMPLES
from surrogate_core.surrogates.checked import Checked

SQUARE = {name: {"lower": 0, "upper": 1} for name in "ab"}


def test_the_figures_match_refits_without_each_row():
    u = np.random.default_rng(0).random((15, 2))
    model = Kriging("matern52", "constant").fit(u, y := np.sin(6 * u[:, 0]) + u[:, 1])
    R, left = model.correlation(u, u), []
    for i in range(15):
        rest = np.arange(15) != i
        system = np.block([[R[rest][:, rest], np.ones((14, 1))], [np.ones((1, 14)), 0.0]])
        left.append(np.linalg.solve(system, np.append(R[i, rest], 1.0))[:-1] @ y[rest])
    study = Study(Problem.from_dict({"variables": SQUARE, "outputs": {"y": {"goal": "model"}}}), 1)
    for point, value in zip(u, y, strict=True):
        study.add(study.problem.space.decode(point), {"y": value})
    figures = accuracy.measure(study.problem, study.history, Checked.of(study.problem, study.history, model))
    scale = np.sqrt(np.mean(((left - y) / model.leave_one_out()[1]) ** 2))
    std = model.predict(np.random.default_rng(1).random((20_000, 2)), return_std=True)[1]
    assert figures["error"] == pytest.approx(max(scale, 0.5) * np.sqrt(np.mean(std**2)) / np.ptp(y), rel=0.05)
    assert figures["q2"] == pytest.approx(r2_score(y, left), abs=1e-5)
    assert figures["coverage"] == np.mean(abs(left - y) <= 1.96 * model.leave_one_out()[1])


@pytest.mark.parametrize("strategy", ["auto", "sobol"])
def test_a_study_stops_once_the_error_has_stayed_low_and_the_model_is_then_accurate(strategy):
    example = EXAMPLES["turner1"]
    study = Study(Problem.from_dict(example.spec), 100, 0, strategy, stop={"error": 0.01, "patience": 3})
    while points := study.ask(1):
        study.tell(points[0].id, example(points[0].x))
    assert "under 0.01 for 3" in study.stop_reason
    errors = [each.progress["models"]["y"]["error"] for each in study.iterations[-3:]]
    assert errors[0] >= 0.01 > max(*errors[1:], study.progress()["models"]["y"]["error"])
    designs = [{"x": x} for x in np.linspace(0, 10, 50)]
    assert np.std(study.predict(designs)["y"][0] - [example(x)["y"] for x in designs]) < 0.02


def test_iterations_without_a_new_result_do_not_count_towards_the_patience():
    def entry(rows, second=0.001):
        return {"measured": rows, "models": {"p": {"error": 0.001}, "q": {"error": second}}}

    assert not accuracy.settled([{}, entry(8), entry(8), entry(9)], 0.01, 3)
    assert not accuracy.settled([entry(7), entry(8, 0.5), entry(9)], 0.01, 3)
    assert not accuracy.settled([entry(7), entry(8, None), entry(9)], 0.01, 3)
    assert accuracy.settled([entry(6, 0.5), entry(7), entry(8), entry(8), entry(9)], 0.01, 3)


@pytest.mark.slow
def test_a_large_study_is_measured_again_only_once_it_has_grown(monkeypatch):
    monkeypatch.setattr(accuracy, "EVERY_ROW", 5)
    example = EXAMPLES["li_pair"]
    study = Study(Problem.from_dict(example.spec), 30, 0, "sobol")
    measured = []
    for count in (3, 17, 2, 8):
        for point in study.ask(count):
            study.tell(point.id, example(point.x))
        measured.append(study.progress().get("measured"))
    assert measured == [None, 20, 20, 30]
    assert list(study.progress()["models"]) == ["y1", "y2"]


def test_a_fit_that_fails_does_not_stop_the_study(monkeypatch, caplog):
    def broken(*arguments):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(accuracy, "fit", broken)
    study = Study(Problem.from_dict(EXAMPLES["li1"].spec), 10, 0, "sobol")
    for point in study.ask(5):
        study.tell(point.id, EXAMPLES["li1"](point.x))
    assert len(study.ask(5)) == 5
    assert "could not be measured" in caplog.text
