"""The report of a study with uncertain inputs."""

import numpy as np

from surrogate_flows.report import render

NAME = "<b>load"
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def parts(count, **others):
    z = 2 * np.random.default_rng(0).standard_normal((count, 2))
    return [{NAME: a, "b": b, **{name: values[i] for name, values in others.items()}} for i, (a, b) in enumerate(z)]


def test_it_opens_with_the_probability_and_draws_each_output_against_its_limits(store, show):
    spec = {
        "variables": {NAME: NORMAL, "b": NORMAL},
        "outputs": {"y": {"at_most": 3}},
        "correlations": [[NAME, "b", 0.5]],
    }
    page = show(store(spec, lambda x: {"y": x[NAME]}, parts(14)))
    assert page.inner_text("#answer h2").startswith("The limit on y is broken with a probability of 0.0013")
    assert f"{NAME} 100%" in page.inner_text("#answer table")
    page.locator("#distributions-0").scroll_into_view_if_needed()
    page.wait_for_selector("#distributions-0 .bars")
    assert page.evaluate("document.getElementById('distributions-0').layout.shapes[1].x0") == 3
    assert "The variables are correlated" in page.inner_text("#sensitivity")
    assert "normal, mean 0, std 1" in page.inner_text("#problem")


def test_a_design_is_shown_with_its_risks(store, show):
    variables = {NAME: NORMAL, "b": NORMAL, "t": {"lower": 0, "upper": 8, "std": 0.75}}
    outputs = {"mass": {"formula": "t", "goal": "minimize"}, "gap": {"at_least": 0, "risk": 0.02275}}
    designs = parts(14, t=np.linspace(0, 8, 14))
    page = show(store({"variables": variables, "outputs": outputs}, lambda x: {"gap": x["t"] - x[NAME]}, designs))
    assert page.inner_text("#answer h2").startswith("The best design has a mean of mass = 2.5")
    assert "0.02275: kept" in page.inner_text("#answer")


def test_too_few_results_are_told(store):
    spec = {"variables": {NAME: NORMAL, "b": NORMAL}, "outputs": {"y": {"at_most": 3}}}
    assert "fewer than 3 evaluations are done" in render(store(spec, lambda x: {"y": x["b"]}, parts(2)))
