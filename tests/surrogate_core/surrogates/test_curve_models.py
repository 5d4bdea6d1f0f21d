import json
from functools import cache

import numpy as np
import pytest
from scipy.stats import qmc

from surrogate_core import InputError, Models, Problem, Study
from surrogate_core.kriging import Kriging
from surrogate_core.surrogates.curves import fit as fitting
from surrogate_core.surrogates.curves.landmarks import landmarks
from surrogate_core.surrogates.curves.roughness import rough_reductions
from surrogate_core.surrogates.curves.smoother import Smoother
from surrogate_core.surrogates.curves.warp import ENDS, Form, Warp

VARIABLES = {"a": {"lower": 0, "upper": 1}, "b": {"lower": 0, "upper": 1}}
T = np.linspace(0, 1, 120)
FRESH = [{"a": a, "b": b} for a, b in np.random.default_rng(5).random((40, 2))]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def peak(x, t=T):
    return (1 + x["b"]) * np.exp(-(((t - 0.2 - 0.6 * x["a"]) / 0.04) ** 2)) - 0.5


def decay(x, t=T):
    return (1 + x["b"]) * np.exp(-(1 + x["a"]) * t)


def studied(run, rows=14, outputs=None, **settings):
    """`run` gives the result for a design and its row's id."""
    problem = Problem.from_dict({"variables": VARIABLES, "outputs": outputs or {"y": {"over": "t", "goal": "model"}}})
    study = Study(problem, **{"budget": 5, **settings})
    for i, (a, b) in enumerate(qmc.LatinHypercube(2, rng=0).random(rows)):
        study.add(x := {"a": a, "b": b}, run(x, i))
    return study


def over(function, grid=lambda i: T):
    return lambda x, i: {"t": grid(i), "y": function(x, grid(i))}


@cache
def peaked():
    return studied(over(peak)).models()


def misses(models, function, **options):
    mean, std = models.predict(FRESH, **options)["y"]
    return np.array([function(x, options.get("at", models.abscissae["y"])) for x in FRESH]) - mean, std


def test_a_narrow_moving_peak_is_predicted_from_few_rows_within_its_bands():
    errors, std = misses(peaked(), peak)
    assert errors.shape == std.shape == (40, 120)
    assert np.array_equal(peaked().abscissae["y"], T)
    assert abs(errors).max() < 0.05
    assert std.max() < 0.1
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9
    assert peaked().caveats == []
    assert peaked().by_output == {}
    assert peaked().curves["y"].noise == 0


def test_without_registration_the_peak_is_missed_and_the_bands_say_so(monkeypatch):
    monkeypatch.setattr(fitting, "promising", lambda *_: [])
    errors, std = misses(studied(over(peak)).models(), peak)
    assert abs(errors).max() > 0.3
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9


def test_a_row_that_is_unlike_all_others_is_missed_when_it_is_left_out():
    bump = np.exp(-(((T - 0.5) / 0.05) ** 2))
    model = studied(lambda x, i: {"t": T, "y": decay(x) + 0.2 * bump * (i == 3)}).models().curves["y"]
    mean, std = model.leave_one_out()
    x = dict(zip("ab", qmc.LatinHypercube(2, rng=0).random(14)[3], strict=True))
    assert mean.shape == std.shape == (14, 120)
    assert model.ids == list(range(14))
    assert abs(mean[3] - decay(x)).max() < 0.05


def test_shared_weights_give_what_kriging_gives_for_each_column():
    X, u = np.random.default_rng(0).random((2, 15, 2))
    model = Kriging("matern52", "linear").fit(X, np.sin(4 * X[:, 0]) + X[:, 1])
    mean, share = Smoother.of(model).predict(u, np.column_stack([model.y, 3 - 2 * model.y]))
    expected, std = model.predict(u, return_std=True)
    assert mean == pytest.approx(np.column_stack([expected, 3 - 2 * expected]), abs=1e-7)
    assert np.sqrt(share) * model.hyperparameters["std"] == pytest.approx(std)


def test_landmarks_are_found_between_the_points_and_in_order():
    lines = [
        np.exp(-(((T - a) / 0.04) ** 2)) + 2 * np.exp(-(((T - b) / 0.04) ** 2)) for a, b in [(0.213, 0.7), (0.8, 0.4)]
    ]
    assert landmarks(T, np.array(lines), "peak", 2)[:, :2] == pytest.approx(
        np.array([[0.213, 0.7], [0.4, 0.8]]), abs=3e-4
    )
    assert landmarks(T, np.tanh((T[None] - 0.377) / 0.03), "front", 1)[0, 0] == pytest.approx(0.377, abs=3e-4)
    assert landmarks(T, np.minimum(T[None], 0.377), "kink", 1)[0, 0] == pytest.approx(0.377, abs=2e-3)


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("widths", [False, True])
def test_a_warp_never_folds_whatever_marks_are_predicted(ends, widths):
    marks = np.random.default_rng(0).normal([0.5, 0.5, -3, -3], 1.0, (50, 4))[:, : 2 + 2 * widths]
    places = Warp.of(Form(False, "peak", 2, widths, ends), T, marks).onto(marks)
    assert np.isfinite(places).all()
    assert (np.diff(places) >= 0).all()


def test_a_spectrum_over_decades_stays_positive_and_right_in_its_tail():
    def spectrum(x, t):
        return (1 + x["b"]) * np.exp(-(5 + 10 * x["a"]) * t)

    errors = misses(studied(over(spectrum)).models(), spectrum)[0]
    assert abs(errors / [spectrum(x, T) for x in FRESH]).max() < 0.05


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_size_of_the_values_does_not_matter(factor):
    errors = misses(studied(over(lambda x, t: factor * peak(x, t))).models(), lambda x, t: factor * peak(x, t))[0]
    assert abs(errors / factor).max() < 0.05


def test_roughness_is_measured_and_is_in_the_band_of_a_run_only():
    rng = np.random.default_rng(0)
    models = studied(over(lambda x, t: decay(x, t) + 0.03 * rng.standard_normal(len(t))), 30).models()
    (errors, std), run = misses(models, decay), models.predict(FRESH, "run")["y"][1]
    assert models.curves["y"].noise == pytest.approx(0.03, rel=0.2)
    assert np.median(std) < 0.03 < np.median(run) < 0.05
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9


def test_a_formula_of_a_rough_curve_scatters_although_its_own_rows_are_too_few_to_show_it():
    outputs, sizes, held = {"y": {"over": "t"}, "spot": {"formula": "at(y, 0)"}}, [], []
    for rng in map(np.random.default_rng, range(8)):
        study = studied(over(lambda x, t, rng=rng: decay(x, t) + 0.05 * rng.standard_normal(len(t))), 10, outputs)
        models = Models.from_dict(study.models().to_dict())
        sizes.append(models.noise["spot"])
        mean, std = models.predict(FRESH, "run")["spot"]
        runs = [decay(x, 0) + 0.05 * rng.standard_normal() for x in FRESH]
        held.append(abs(runs - mean) <= 1.96 * std)
    assert min(sizes) > 0
    assert 0.025 < np.median(sizes) < 0.1
    assert np.mean(held) > 0.85


@pytest.mark.parametrize(
    "curve",
    [
        peak,
        lambda x, t: decay(x, t).round(5),
        lambda x, t: decay(x, t) * np.random.default_rng(0).standard_normal(len(t)),
        lambda x, t: np.sin(100 * (1 + x["a"]) * t),
        lambda x, t: 0 * t,
    ],
    ids=["peak", "printed", "one jagged load", "fast waves", "flat"],
)
def test_an_exact_curve_makes_no_formula_scatter(curve):
    study = studied(over(curve), outputs={"y": {"over": "t"}, "top": {"formula": "max(y)"}})
    assert rough_reductions(study.problem, study.history) == ()


def test_noise_that_shifts_whole_runs_is_found_in_a_noisy_output():
    rng, outputs = np.random.default_rng(0), {"y": {"over": "t", "noisy": True}}
    models = studied(over(lambda x, t: decay(x, t) + 0.05 * rng.standard_normal()), 40, outputs).models()
    errors, std = misses(models, decay)
    assert models.curves["y"].noise == pytest.approx(0.05, rel=0.4)
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9
    assert (models.predict(FRESH, "run")["y"][1] > std).all()


def test_differing_steps_give_a_grid_that_is_dense_where_the_runs_are():
    models = studied(over(decay, lambda i: np.linspace(0, 1, 60 + i) ** 3)).models()
    grid = models.abscissae["y"]
    assert (grid[0], grid[-1]) == (0, 1)
    assert len(grid) < 150
    assert np.median(grid) == pytest.approx(0.125, abs=0.02)
    assert abs(misses(models, decay)[0]).max() < 0.02
    assert models.caveats == []


def test_a_run_that_stopped_early_is_left_out_by_name_and_shortens_nothing():
    models = studied(over(decay, lambda i: T[:-2] if i == 4 else T)).models()
    assert np.array_equal(models.abscissae["y"], T)
    assert 4 not in models.curves["y"].ids
    assert models.caveats == ["Evaluation 4 does not cover t = 0 to 1, so the model of y leaves it out."]


def test_runs_that_all_end_elsewhere_are_modelled_where_they_overlap():
    models = studied(over(decay, lambda i: T * (1 + i / 20) if i else T / 10)).models()
    assert models.abscissae["y"][-1] == 1.05
    assert models.curves["y"].ids == list(range(1, 14))
    assert (
        models.caveats[1]
        == "The model of y covers t = 0 to 1.05, since only some runs have more of the range 0 to 1.65."
    )


def test_a_matched_curve_is_given_at_its_data_unless_the_runs_share_their_points():
    outputs = {"y": {"over": "t", "goal": "match", "data": {"t": [0.1, 0.5, 0.6], "y": [1, 0.7, 0.6]}}}
    models = studied(over(decay, lambda i: np.linspace(0, 1, 60 + i)), outputs=outputs).models()
    assert models.abscissae["y"].tolist() == [0.1, 0.5, 0.6]
    assert abs(misses(models, decay)[0]).max() < 0.02
    assert models.curves["y"].leave_one_out()[0].shape == (14, 3)
    assert np.array_equal(studied(over(decay), outputs=outputs).models().abscissae["y"], T)


def test_own_places_are_interpolated_and_never_extrapolated():
    assert abs(misses(peaked(), peak, at=np.array([0.7, 0.333]))[0]).max() < 0.05
    assert peaked().predict(FRESH, at={"y": 0.5})["y"][0].shape == (40, 1)
    assert peaked().predict([])["y"][0].shape == (0, 120)
    for at, words in [([0.5, 1.5], "covers t = 0 to 1, not 1.5"), ({"z": [0]}, "unknown key"), ("end", "not a list")]:
        with pytest.raises(InputError, match=words):
            peaked().predict(FRESH, at=at)


def test_a_jump_at_a_repeated_abscissa_stays_sharp():
    t = np.sort(np.append(T, T[60]))
    models = studied(lambda x, i: {"t": t, "y": decay(x, t) + (np.arange(121) > 60)}).models()
    assert np.diff(models.predict(FRESH)["y"][0])[:, 60] == pytest.approx(1)


@pytest.mark.parametrize(
    ("rows", "function"), [(1, decay), (2, decay), (4, decay), (8, lambda x, t: 0 * t), (8, lambda x, t: t)]
)
def test_few_rows_and_constant_curves_give_finite_bands_that_hold(rows, function):
    models = studied(over(function), rows).models()
    errors, std = misses(models, function)
    assert np.isfinite(std).all()
    assert np.mean(abs(errors) <= 1.96 * std) > 0.85
    assert any("cannot be known" in line for line in models.caveats) or rows > 2


def test_a_sweep_of_three_levels_leaves_the_error_unknown():
    study = studied(None, 0)
    for x in ({"a": a, "b": b} for a in (0, 0.5, 1) for b in (0, 0.5, 1)):
        study.add(x, {"t": T, "y": decay(x)})
    assert "only 3 levels" in study.models().caveats[0]
    assert study.progress()["models"]["y"]["error"] is None


def test_a_large_study_is_thinned_and_says_so(monkeypatch):
    monkeypatch.setattr(fitting, "FULL", fitting.Effort(20, 600, 10, (10, 20), (0, 1), 1))
    models = studied(over(decay), 30).models()
    errors, std = misses(models, decay)
    assert models.caveats == ["The model of y takes 20 of 30 evaluations, from all through them."]
    assert len(models.curves["y"].places) == 30
    assert errors.shape == (40, 120)
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9


def test_the_models_of_numbers_fit_no_curve(monkeypatch):
    monkeypatch.setattr(fitting, "fit_curve", None)
    outputs = {"y": {"over": "t"}, "top": {"formula": "max(y)", "goal": "minimize"}}
    study = studied(over(decay), outputs=outputs)
    assert study.models().noise == {"top": 0.0}
    assert list(study.sensitivity()) == ["top"]
    assert "y" in study.models().curves


def test_a_curve_passes_through_strict_json_without_a_fit(monkeypatch):
    text = json.dumps(peaked().to_dict(), allow_nan=False)
    monkeypatch.setattr(Kriging, "fit", None)
    loaded = Models.from_dict(json.loads(text))
    assert np.allclose(loaded.predict(FRESH)["y"], peaked().predict(FRESH)["y"], atol=1e-6)
    assert np.allclose(loaded.curves["y"].leave_one_out(), peaked().curves["y"].leave_one_out(), atol=1e-6)
    assert json.loads(json.dumps(loaded.to_dict())) == json.loads(text)
    assert "['y']" in repr(loaded)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.pop("shape"),
        lambda data: data["ids"].pop(),
        lambda data: data["places"].update(float64="AAAA"),
        lambda data: data["shape"]["marks"].clear(),
        lambda data: data["shape"]["form"].update(ends="loose"),
        lambda data: data["shape"]["components"]["models"].pop(),
        lambda data: data.update(widening=float("nan")),
    ],
)
def test_a_damaged_curve_is_named(damage):
    data = peaked().to_dict()
    damage(data["models"]["y"])
    with pytest.raises(InputError, match=r"models\.y: it is damaged.*Export the models again"):
        Models.from_dict(data)


def finished(study, run):
    while rows := study.ask(3):
        for row in rows:
            study.tell(row.id, run(row.x, row.id))
    assert not any({"fallback", "restarted"} & set(iteration.info) for iteration in study.iterations)
    return study


@pytest.mark.parametrize("strategy", ["auto", "sobol", "maximin", "olhd"])
def test_a_study_of_one_curve_stops_at_the_error_that_it_was_asked_for(strategy):
    study = finished(studied(None, 0, budget=40, strategy=strategy, stop={"error": 0.004, "patience": 1}), over(decay))
    figures, errors = study.progress()["models"]["y"], misses(study.models(), decay)[0]
    assert "error has stayed under" in study.stop_reason
    assert figures["q2"] > 0.98
    assert figures["coverage"] > 0.9
    assert 1 / 4 < np.sqrt(np.mean(errors**2)) / 1.8 / figures["error"] < 4
    assert study.recommend() is None
    assert "curve of 120 points" in repr(study)
    assert not study.advice(True).withheld


@pytest.mark.parametrize(
    "outputs", [{"y": {"over": "t"}}, {"y": {"over": "t", "goal": "model"}, "z": {"goal": "model"}}]
)
def test_auto_goes_where_the_curve_is_hard(outputs):
    def run(x, i):
        return {"t": T, "y": decay(x) + T * np.sin(25 * x["a"]) * max(x["a"] - 0.6, 0), "z": x["b"]}

    study = finished(studied(run, 16, outputs, budget=12), run)
    assert np.mean([row.x["a"] > 0.6 for row in study.rows[16:]]) > 0.55
    assert len(json.dumps(study.iterations[-1].state["models"]["y"])) < 4000


def test_looking_at_the_progress_does_not_change_the_study():
    def designs(look):
        study = studied(None, 0, budget=16)
        while rows := study.ask(4):
            for row in rows:
                study.tell(row.id, over(peak)(row.x, row.id))
            look(study)
        return [row.x for row in study.rows]

    assert designs(Study.progress) == designs(id)
