"""Curves and calibrations in the report, in status, in a notebook and in Prefect's Markdown."""

import json
import re

import numpy as np
import pytest

from surrogate_core.base.curve import Curve
from surrogate_core.data.history import Row
from surrogate_flows.console.status import status_lines
from surrogate_flows.orchestration.artifacts import calibration_page
from surrogate_flows.orchestration.task_runs import outcome_of
from surrogate_flows.report import render
from surrogate_flows.report.lines import FINE, Abscissa
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.store.summary import summarise
from surrogate_flows.studyfile import load

VARIABLES = {"a": {"lower": 0, "upper": 2}, "b": {"lower": 0, "upper": 2}}
TIME = np.linspace(0, 1, 41)
DATA = {"t": TIME, "v": 1.2 + 0.7 * TIME + np.random.default_rng(0).normal(0, 0.02, len(TIME))}
CURVE = {"over": "t", "unit": "V"}
MATCHED = CURVE | {"goal": "match", "data": DATA}


def line(x):
    return {"t": TIME, "v": x["a"] + x["b"] * TIME, "f": x["a"] + x["b"], "g": x["b"] ** 2 - x["a"]}


@pytest.fixture
def ran(tmp_path):
    """`ran(outputs, runs)` is a store with a baseline, a failed run that has its curve, and a pending one."""

    def make(outputs, runs, simulate=line, **more):
        spec = {"budget": 50, "variables": VARIABLES, "outputs": outputs, "initial": [{"a": 0.5}], **more}
        with open_writer(tmp_path / "study.zarr", load(spec)) as writer:
            study = writer.stored.study()
            for _ in range(runs):
                row = study.ask()[0]
                study.tell(row.id, simulate(row.x))
            row = study.fill()[0]
            study.record(Row(row.id, row.x, {"v": Curve.of([0, 0.5], [3, 4])}, "failed", message="it diverged"))
            study.fill()
            writer.commit(study.rows, study.iterations)
        return read_store(tmp_path / "study.zarr")

    return make


def views(stored):
    """The JSON, the text of status, the page's sections and its figures, each with its traces by name."""
    study, html = stored.study(), render(stored)
    summary = json.loads(json.dumps(summarise(stored, study), allow_nan=False))
    figures = json.loads(re.search(r'id="data">(.*?)</script>', html)[1])["figures"]
    traces = {id: {trace.get("name"): trace for trace in figure["data"]} for id, figure in figures.items()}
    return summary, "\n".join(status_lines(summary, study)), re.findall(r'<section id="(\w+)"', html), traces


def test_every_view_gives_the_calibration_of_linear_least_squares(ran):
    stored = ran({"v": MATCHED, "top": {"formula": "max(v)"}}, 12)
    summary, text, sections, traces = views(stored)
    slope, offset = np.polyfit(TIME, DATA["v"], 1)
    values = {name: each["value"] for name, each in summary["calibration"]["parameters"].items()}
    assert values == pytest.approx({"a": offset, "b": slope}, abs=2e-3)
    assert sections[:5] == ["answer", "fit", "residuals", "parameters", "convergence"]
    assert not {"explorer", "slices", "validation", "sensitivity", "curves"} & set(sections)
    assert traces["fit-0"]["Measured"]["y"] == pytest.approx(DATA["v"], abs=1e-4)
    assert traces["residuals-0"]["Residual"]["y"] == pytest.approx(DATA["v"] - offset - slope * TIME, abs=3e-3)

    study, page = stored.study(), render(stored)
    found = study.calibration()
    for shown in (text, repr(study), study._repr_html_(), calibration_page(found), page):
        assert all(interval in shown for _, _, interval in found.table[1:])
    assert "More runs are unlikely to help much" in page
    before = np.sqrt(np.mean((0.5 + TIME - DATA["v"]) ** 2))
    assert summary["baseline"]["misfit"] == {"v": pytest.approx(before)}
    assert f"the misfit of v falls from {before:.3g} V" in text
    assert summary["lacking"] == {}


def test_warnings_stand_at_the_top_and_names_stay_text(ran, show):
    name = "<i>*c*<i>"
    variables = VARIABLES | {"b": {"lower": 1, "upper": 2}, name: {"lower": 0, "upper": 1}}
    outputs = {"v": MATCHED | {"std": 0.02}, "f": {"goal": "match", "data": 1.9, "std": 0.1}}
    stored = ran(outputs, 14, variables=variables)
    found, page = stored.study().calibration(), show(stored)
    assert page.locator("#answer .warnings li").all_text_contents() == found.notes
    assert all(any(words in note for note in found.notes) for words in (name, "on a bound", "does not explain"))
    assert page.locator(".estimates td.near").all_text_contents() == ["", "at its bound", "not determined"]
    assert page.locator(".estimates tbody th").all_text_contents() == ["a", "b", name]
    cells = page.locator("#fit td").all_text_contents()
    assert (cells[:2], cells[3]) == (["f", "1.9"], "0.1 (stated)")
    assert calibration_page(found).startswith("**Warning:**")
    assert name not in calibration_page(found)
    assert name not in stored.study()._repr_html_()


@pytest.mark.parametrize(("runs", "expected"), [(0, "curves"), (1, "fit")])
def test_a_calibration_shows_what_it_has_before_it_has_an_answer(ran, runs, expected):
    summary, text, sections, _ = views(ran({"v": MATCHED}, runs))
    assert summary["calibration"] is None
    assert sections[1] == expected
    assert "parameters" not in sections
    assert "still gave v = curve of 2 points (3 to 4 V)" in text


def test_the_best_design_has_its_curve_in_brief_and_highlighted(ran):
    stored = ran({"v": CURVE, "f": {"goal": "maximize", "noisy": True}}, 6, strategy="sobol")
    summary, text, _, traces = views(stored)
    a, b = summary["best"]["x"].values()
    assert summary["best"]["outputs"]["v"] == {"points": 41, "from": 0, "to": 1, "min": a, "max": a + b}
    assert traces["curves-0"]["Best design"]["y"] == pytest.approx(a + b * TIME, rel=1e-4)
    assert traces["curves-0"]["Failed"]["y"] == [3, 4]
    assert "lack" not in text
    assert "not known" not in text
    assert outcome_of(stored.study().baseline()) == "v = curve of 41 points (0.5 to 1.5), f = 1.5"


def test_a_front_has_its_curves_highlighted(ran):
    stored = ran({"v": CURVE, "f": {"goal": "minimize"}, "g": {"goal": "minimize"}}, 6, strategy="sobol")
    summary, _, sections, traces = views(stored)
    assert sections[1:3] == ["front", "curves"]
    assert traces["curves-0"]["Front"]["row"] == summary["front"][-1]["id"]


@pytest.mark.parametrize("goal", [{"goal": "model"}, {}])
def test_a_modelled_curve_is_checked_against_runs_that_were_left_out(ran, goal):
    def wave(x):
        return {"t": TIME, "v": x["b"] * np.sin(3 * x["a"] * TIME)}

    stored = ran({"v": CURVE | goal}, 7, wave, strategy="sobol")
    _, _, sections, traces = views(stored)
    assert "explorer" not in sections
    assert ("convergence" in sections) == bool(goal)
    typical, worst = (
        np.linalg.norm(np.subtract(each["Predicted"]["y"], each["Simulated"]["y"]))
        for each in (traces["validation-0"], traces["validation-1"])
    )
    model = stored.study().models().curves["v"]
    runs = [wave(stored.rows[i].x)["v"] for i in model.ids]
    errors = np.linalg.norm(model.leave_one_out()[0] - runs, axis=1)
    assert (typical, worst) == pytest.approx((np.median(errors), errors.max()), rel=1e-2)


@pytest.mark.parametrize(("x", "log"), [(np.linspace(1e-9, 1, 100_000), False), (np.geomspace(1, 1e6, 100_000), True)])
def test_a_long_curve_is_thinned_and_keeps_its_peaks(x, log):
    y = np.random.default_rng(0).normal(size=len(x))
    y[[7, 54_321]] = 50, -60
    across = Abscissa.of("x", x)
    assert across.log == log
    for trace in (across.line("", x, y, "red"), across.scatter("", x, y, "red")):
        assert len(trace["y"]) <= 2 * FINE + 2
        assert (max(trace["y"]), min(trace["y"])) == (50, -60)
        assert trace["x"][np.argmin(trace["y"])] == pytest.approx(x[54_321], rel=1e-4)
