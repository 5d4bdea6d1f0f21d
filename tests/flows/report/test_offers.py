"""Levels, gradients and conditions in the report, in status and at the prompt."""

import json
import math

import numpy as np
import pytest

from surrogate_flows.console.status import status_lines
from surrogate_flows.report import page as report
from surrogate_flows.store.summary import summarise

SQUARE = {name: {"lower": 0, "upper": 1} for name in "zw"}
MESHED = SQUARE | {"mesh": {"levels": ["<i>rough", "fair", "fine"], "costs": [1, 10, 100]}}
LEAST = {"f": {"goal": "minimize"}}
CORED = {
    "z": {"lower": 0, "upper": 1},
    "core": {"choices": ["none", "foam"]},
    "foam": {"lower": 30, "upper": 200, "unit": "kg/m3", "when": 'core == "foam"'},
}


def status(stored):
    """The text in one line, and the JSON."""
    summary = summarise(stored, study := stored.study())
    return " ".join(" ".join(status_lines(summary, study)).split()), json.loads(json.dumps(summary))


def meshed(x):
    """The rough mesh has nothing to do with the truth, and the fair one flatters every design."""
    if x["mesh"] == "<i>rough":
        return {"f": math.sin(40 * x["z"] * x["w"]), "g": math.cos(50 * x["z"])}
    return {"f": (x["z"] - 0.3) ** 2 + x["w"] - 2 * (x["mesh"] == "fair"), "g": 1 - x["w"] + x["z"]}


def on_meshes(*counts):
    rng, meshes = np.random.default_rng(2), np.repeat(MESHED["mesh"]["levels"], counts).tolist()
    return [{"z": rng.random(), "w": rng.random(), "mesh": mesh} for mesh in meshes]


@pytest.fixture
def only(monkeypatch):
    """`only(*sections)` leaves out the report's other sections, whose figures would take most of the time."""
    monkeypatch.setattr(report, "explorer_data", lambda _: None)
    return lambda *sections: monkeypatch.setattr(report, "_SECTIONS", sections)


def traces(page, id):
    return {trace.get("name"): trace for trace in page.evaluate(f"report.figures['{id}'].data")}


def test_every_view_counts_cost_and_says_which_level_was_dropped(store, show, only):
    only(report.convergence, report.levels)
    designs = on_meshes(30, 10, 12)
    spec = {"budget": 20, "variables": MESHED, "outputs": LEAST | {"g": {}}, "initial": [designs[-1]]}
    stored = store(spec, meshed, designs)
    (text, summary), study, page = status(stored), stored.study(), show(stored)
    dropped, best = "The level mesh = <i>rough is dropped, since it misleads about f", study.best()

    assert "cost 13.3 of 20; best f" in text
    assert "<i>rough 0.01 30 0.3 dropped fair 0.1 10 1 used fine 1 12 12 gives the answer" in text
    assert "lack" not in text
    assert "baseline (evaluation 51)" in text
    assert (summary["progress"]["cost"], summary["lacking"], summary["best"]["x"]["mesh"]) == (13.3, {}, "fine")
    assert [level["verdict"] for level in summary["levels"]] == ["dropped", "used", "truth"]
    assert "cost 13.3 of budget 20" in repr(study)
    assert "<i>" not in study._repr_html_()
    assert all(dropped in each for each in (text, repr(study), page.inner_text("#levels"), page.inner_text("#answer")))

    assert "cost 13.3 budget 20" in " ".join(page.inner_text("header").split())
    assert "lack" not in page.inner_text("#answer")
    assert page.locator("#rows tr.coarse").count() == 40
    drawn = traces(page, "convergence-0")
    assert drawn["Best"]["x"] == pytest.approx([1.3 + best.id - 39])
    assert drawn["mesh = fair"]["x"] == pytest.approx(0.3 + 0.1 * np.arange(1, 11))
    assert drawn["mesh = &lt;i&gt;rough (dropped)"]["visible"] == "legendonly"


def test_coarse_runs_alone_are_no_answer_and_no_baseline(store):
    designs = on_meshes(0, 6, 0)
    stored = store({"variables": MESHED, "outputs": LEAST | {"g": {}}, "initial": designs[:1]}, meshed, designs)
    text, summary = status(stored)
    assert "no feasible design at the last level yet" in text
    assert "is a coarse run, at mesh = fair, so there is nothing to compare with" in text
    assert (summary["best"], summary["baseline"]["feasible"]) == (None, False)
    assert "(coarse)" in repr(stored.study())
    assert "<h2>No result at the last level yet</h2>" in report.render(stored)


def test_a_front_leaves_out_a_coarse_baseline_and_failures_are_traced_to_their_level(store):
    def simulate(x):
        return {"f": 1 / 0} if x["mesh"] == "<i>rough" else meshed(x)

    designs, outputs = on_meshes(8, 8, 5), {name: {"goal": "minimize"} for name in "fg"}
    stored = store({"variables": MESHED, "outputs": outputs, "initial": [designs[8]]}, simulate, designs)
    page, (text, summary) = report.render(stored), status(stored)
    assert "<td>Baseline</td>" not in page
    assert text.count("baseline") == 1
    assert min(row["id"] for row in summary["front"]) >= 16
    assert "mesh &lt;i&gt;rough: 8 of the 8 runs there" in page


def test_every_view_shows_an_inactive_variable_as_inactive(store, show, only):
    only(report.convergence, report.parallel, report.slices, report.failure_section)

    def simulate(x):
        return {"f": x["z"] / (x["foam"] < 120) + x["foam"] * (x["core"] == "foam") / 100}

    spec = {"variables": CORED, "outputs": LEAST, "initial": [{"z": 0.25, "core": "none"}]}
    designs = [{"z": 0.25, "core": "none", "foam": 115.0}]
    designs += [{"z": i / 10, "core": "none", "foam": 115.0} for i in range(10)]
    designs += [{"z": i / 10, "core": "foam", "foam": 35.0 + 47 * i % 160} for i in range(10)]
    stored = store(spec, simulate, designs)
    (text, summary), page = status(stored), show(stored)

    assert "foam inactive inactive" in text
    assert summary["best"]["x"]["foam"] is summary["baseline"]["x"]["foam"] is None
    assert repr(stored.study()).splitlines()[-1].split() == ["1", "0", "none", "inactive", "0"]
    assert 'foam inactive baseline inactive counts when core == "foam"' in " ".join(page.inner_text("#answer").split())
    assert page.locator("#rows td.inactive").all_inner_texts() == ["inactive"] * 11
    assert "foam = inactive<" in page.evaluate(
        "document.getElementById('convergence-0').data.at(-2).hovertext[0] + '<'"
    )
    assert "inactive" in page.text_content("#parallel-0")
    assert "foam 129 to 176 kg/m3: 4 of the 4 runs there" in page.inner_text("#failures")
    assert "inactive" in page.text_content("#failures-0")
    assert "without a slice: foam" in page.inner_text("#slices")
    assert page.locator("#slices .plot").count() == 2
    assert '30 to 200 kg/m3, when core == "foam"' in page.inner_text("#problem")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_views_count_the_gradients_and_say_if_they_are_not_trusted(store, only, sign):
    only()

    def simulate(x):
        return {"f": x["z"] ** 2 + x["w"], "f_gradient": {"z": 2 * sign * x["z"], "w": sign} if x["z"] < 0.9 else {}}

    stored = store({"variables": SQUARE, "outputs": {"f": {"goal": "minimize", "gradient": True}}}, simulate, 30)
    (text, summary), rows = status(stored), sum(row.x["z"] < 0.9 for row in stored.rows)
    assert (summary["gradients"]["f"]["rows"], summary["gradients"]["f"]["trusted"]) == (rows, sign > 0)
    for view in (text, repr(stored.study()), report.render(stored)):
        assert f"{rows} rows have gradients of f." in view
        assert ("disagree with the values" in view) == (sign < 0)
