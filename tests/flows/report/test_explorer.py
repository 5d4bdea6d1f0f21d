"""Moving the variables in a real browser. The page must predict what the package does."""

import math

import numpy as np
import pytest

from surrogate_flows.report import page as report
from surrogate_flows.report.explorer import explorer

VARIABLES = {
    "z": {"lower": 0, "upper": 1, "unit": "mm"},
    "rate": {"lower": 0.01, "upper": 10, "scale": "log"},
    "n": {"lower": 1, "upper": 6, "type": "integer"},
    "gauge": {"values": [1.5, 2.0, 5.0]},
    "alloy": {"choices": ["al", "ti", "fe"]},
    "load": {"value": 3.0},
}
SQUARE = {name: {"lower": 0, "upper": 1} for name in ("z", "w")}
MODELLED = {name: {"goal": "model"} for name in "fg"}


def mixed(x):
    f = math.exp(2 * x["z"]) + math.log(x["rate"]) ** 2 / x["n"] + (x["alloy"] == "ti")
    return {"f": f, "g": x["gauge"] * math.sin(4 * x["z"]) + 7 + 0.3 * math.sin(1e5 * x["z"])}


def waves(x):
    f = math.sin(9 * x["z"] ** 2) + abs(x["w"] - 0.4)
    return {"f": f, "g": 2 * f + math.cos(7 * x["w"])}


def move(page, x):
    for name, value in x.items():
        if isinstance(value, str):
            page.get_by_label(name, exact=True).select_option(label=value)
        elif name not in ("load", "mesh"):
            page.get_by_label(name, exact=True).fill(repr(value))
            page.get_by_label(name, exact=True).press("Enter")


def predictions(page):
    page.wait_for_selector("#explorer[data-ready=true]")
    cells = "rows => rows.map(r => [r.cells[0].textContent, [+r.dataset.mean, +r.dataset.std, +r.dataset.noise]])"
    return dict(page.eval_on_selector_all("#explorer .predictions tr[data-mean]", cells))


FORMULAS = {"f": {}, "g": {}, "ratio": {"formula": "f / g * load", "goal": "minimize"}, "size": {"formula": "z * n"}}
CASES = {
    "search": ({"variables": VARIABLES, "outputs": {"f": {"goal": "minimize"}, "g": {"noisy": True}}}, mixed, 40),
    "formulas": ({"variables": VARIABLES, "outputs": FORMULAS}, mixed, 30),
    "blend": ({"variables": SQUARE, "outputs": MODELLED}, waves, 40),
    "mixed blend": ({"variables": VARIABLES, "outputs": MODELLED}, mixed, 40),
    "grid": (
        {"variables": SQUARE, "outputs": MODELLED},
        waves,
        [{"z": i / 4, "w": j / 4} for i, j in np.ndindex(5, 5)],
    ),
    "spline": (
        {"variables": SQUARE, "outputs": {"f": {"goal": "model"}}, "strategy": {"name": "cooling", "model": "bspline"}},
        waves,
        30,
    ),
    "dependent": ({"variables": SQUARE, "outputs": MODELLED, "strategy": {"name": "dependent"}}, waves, 20),
    "many rows": ({"variables": SQUARE, "outputs": {"f": {"goal": "minimize"}}}, waves, 2500),
}


def meshed(x):
    f = math.exp(5 * x["z"]) + 3 * math.sin(3 * x["w"]) + 4
    return {"f": f * (1 + 0.2 * x["mesh"]) + x["mesh"] * x["w"] ** 2}


def sloped(x):
    """Some derivatives are missing, and those of g are a little off."""
    z, w, shift = x["z"], x["w"], x.get("alloy") == "ti"
    f_gradient = {"z": 4 * math.cos(4 * z + w), "w": math.cos(4 * z + w) + 2 * w if z < 0.8 else None}
    g_gradient = {"z": 40 * z + w + 2.5 * abs(z - 0.5) ** 0.5 * (z - 0.5), "w": z + 0.05 * math.sin(1e4 * z)}
    f, g = math.sin(4 * z + w) + w**2 + shift, 20 * z**2 + z * w + abs(z - 0.5) ** 2.5
    return {"f": f + 0.1 * x.get("mesh", 0), "g": g, "f_gradient": f_gradient, "g_gradient": g_gradient}


def on_meshes(*counts):
    """So many designs on each level, from the coarsest to the last, which is 0."""
    rng, meshes = np.random.default_rng(2), np.repeat(np.arange(len(counts))[::-1], counts).tolist()
    return [{"z": rng.random(), "w": rng.random(), "mesh": mesh} for mesh in meshes]


def cored(x):
    return {"f": x["z"] + (x["core"] == "foam") * (math.log(x["foam"]) + x["glue"] * x["coat"] * (x["foam"] > 50))}


SLOPED = {name: {"goal": "model", "gradient": True} for name in "fg"}
MESHED = SQUARE | {"mesh": {"levels": [2, 1, 0], "costs": [1, 10, 100]}}
CORED = {
    "z": {"lower": 0, "upper": 1},
    "core": {"choices": ["none", "foam", "<b>"]},
    "foam": {"lower": 10, "upper": 200, "scale": "log", "when": 'core in ["foam", "<b>"]'},
    "glue": {"choices": [True, False], "when": "foam > 50 and not z == 1"},
    "coat": {"lower": 0, "upper": 2, "when": "glue"},
}
BY_KINDS = {
    "fused kriging": ({"variables": MESHED, "outputs": {"f": {"goal": "minimize"}}}, meshed, on_meshes(25, 8, 4)),
    "fused blend": ({"variables": MESHED, "outputs": {"f": {"goal": "model"}}}, meshed, on_meshes(20, 0, 7)),
    "enhanced": ({"variables": SQUARE | {"alloy": VARIABLES["alloy"]}, "outputs": SLOPED}, sloped, 14),
    "fused enhanced": (
        {"variables": MESHED, "outputs": {"f": {"goal": "minimize", "gradient": True}, "g": {"gradient": True}}},
        sloped,
        on_meshes(8, 0, 3),
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The models. error cannot be known")
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.long] * (case == "fused blend")) for case in CASES | BY_KINDS]
)
def test_the_page_predicts_what_the_package_does(store, show, monkeypatch, case):
    monkeypatch.setattr(report, "_SECTIONS", [explorer])  # Drawing the others would take most of the time.
    stored = store(*(CASES | BY_KINDS)[case])
    page, models, space = show(stored), stored.study().models(), stored.problem.space
    for kind in case.split() if case in BY_KINDS else ():
        assert f'"kind":"{kind}"' in page.text_content("#data")
    for x in map(space.decode, np.random.default_rng(5).random((3, space.dimension))):
        move(page, x)
        shown, run = predictions(page), models.predict([x], of="run")
        for name, (mean, std) in models.predict([x]).items():
            span = np.ptp([row.outputs[name] for row in stored.rows])
            assert shown[name][0] == pytest.approx(mean[0], abs=1e-6 * span)
            assert shown[name][1] == pytest.approx(std[0], rel=0.01, abs=1e-5 * span)
            assert math.hypot(*shown[name][1:]) == pytest.approx(run[name][1][0], rel=0.01, abs=1e-5 * span)


def test_a_slider_moves_the_prediction_and_the_page_says_what_a_design_breaks(store, show):
    outputs = {"f": {"goal": "minimize", "unit": "kg"}, "g": {"at_least": 0.5}}
    spec = {"variables": SQUARE, "outputs": outputs, "rules": ["w <= 0.9"]}
    stored = store(spec, lambda x: {"f": x["z"] + x["w"], "g": x["z"]}, 16)
    page = show(stored)
    assert predictions(page)["f"][0] == pytest.approx(best := stored.study().best().outputs["f"], abs=1e-3)

    page.get_by_label("Move z").press("Home")
    page.get_by_label("Move w").press("End")
    assert predictions(page)["f"][0] == pytest.approx(1, abs=0.02)
    assert " kg" in (said := page.inner_text("#explorer .predictions"))
    assert "likely broken" in said
    assert page.inner_text("#explorer .broken") == "This design breaks w <= 0.9."

    for typed, kept in (("7", "1"), ("0,25", "0.25"), ("much", "0.25")):
        page.get_by_label("z", exact=True).fill(typed)
        page.get_by_label("z", exact=True).press("Enter")
        assert page.get_by_label("z", exact=True).input_value() == kept

    page.click("#explorer .restart")
    assert predictions(page)["f"][0] == pytest.approx(best, abs=1e-3)
    assert not page.inner_text("#explorer .broken")


def test_the_page_greys_out_inactive_variables_and_follows_logical_rules(store, show, monkeypatch):
    monkeypatch.setattr(report, "_SECTIONS", [explorer])
    rules = ['core != "<b>" or z < 0.5', "coat <= 1.5"]
    outputs = {"f": {"goal": "minimize"}, "total": {"formula": "f + foam"}}
    stored = store({"variables": CORED, "outputs": outputs, "rules": rules}, cored, 30)
    page, models, problem, x = show(stored), stored.study().models(), stored.problem, {}
    steps = [
        ({"z": 0.75, "core": "foam", "foam": 80.0, "glue": True, "coat": 0.5}, [], ""),
        ({"coat": 1.75}, [], rules[1]),
        ({"z": 1.0}, ["glue", "coat"], ""),
        ({"core": "none"}, ["foam", "glue", "coat"], ""),
        ({"core": "<b>", "foam": 20.0}, ["glue", "coat"], rules[0]),
        ({"z": 0.25, "foam": 60.0}, [], rules[1]),
        ({"glue": False}, ["coat"], ""),
    ]
    for change, inactive, broken in steps:
        move(page, {name: str(value).lower() if name == "glue" else value for name, value in change.items()})
        shown, x = predictions(page), x | change
        assert list(problem.space.inactive(x)) == inactive
        assert page.locator("#explorer .controls tr.inactive th").all_inner_texts() == inactive
        for name in ("foam", "glue", "coat"):
            control = page.get_by_label(name, exact=True)
            assert control.is_disabled() == (control.input_value() == "inactive") == (name in inactive)
        assert page.inner_text("#explorer .broken") == (broken and f"This design breaks {broken}.")
        for name, (mean, _) in models.predict([x]).items():
            assert shown[name][0] == pytest.approx(mean[0], rel=1e-6)
