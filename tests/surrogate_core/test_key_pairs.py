"""Any two keys of a problem work together, or are refused by name before any run."""

import json
from itertools import combinations

import numpy as np
import pytest

from surrogate_core import InputError, Models, Problem, Study

TIMES = np.linspace(0, 1, 6).tolist()
UNIT = {"lower": 0, "upper": 1}
KEYS = {
    "initial": {"initial": [{"a": 0.6}]},
    "unit": {"variables": {"a": {"unit": "mm"}}, "outputs": {"f": {"unit": "kg"}}},
    "std": {"variables": {"b": {"std": 0.02}}},
    "distribution": {"variables": {"load": {"distribution": "gumbel", "mean": 1, "std": 0.05}}},
    "correlations": {
        "variables": {name: {"distribution": "normal", "mean": 0, "std": 0.01} for name in "pq"},
        "correlations": [["p", "q", 0.5]],
    },
    "risk": {"variables": {"b": {"std": 0.02}}, "outputs": {"g": {"at_most": 1.5, "risk": 0.01}}},
    "spread": {"variables": {"b": {"std": 0.02}}, "outputs": {"f": {"goal": "minimize", "spread": 2}}},
    "when": {"variables": {"core": {"choices": ["none", "foam"]}, "c": UNIT | {"when": 'core == "foam"'}}},
    "rules": {"variables": {"k": {"choices": ["x", "y"]}}, "rules": ['k == "x" or not a < 0.3']},
    "levels": {"variables": {"mesh": {"levels": [2, 8], "costs": [0.25, 1]}}},
    "gradient": {"outputs": {"f": {"gradient": True}}},
    "formula": {"outputs": {"h": {"formula": "f * g + a", "at_most": 5}}},
    "over": {"outputs": {"v": {"over": "t"}, "top": {"formula": "max(v)", "at_most": 3}}},
    "match": {"outputs": {"m": {"goal": "match", "data": 1.1, "std": 0.1}, "n": {"goal": "match", "data": 0.2}}},
    "curve": {"outputs": {"w": {"over": "t", "goal": "model"}}},
    "model": {"outputs": {"g": {"goal": "model"}}},
    "front": {"outputs": {"f": {"goal": "minimize"}, "e": {"goal": "minimize"}}},
}
UNCERTAIN = ("std", "distribution", "correlations", "risk", "spread")
REFUSED = {
    **{frozenset((key, other)): key for key in ("when", "levels", "gradient") for other in (*UNCERTAIN, "match")},
    **{frozenset((key, other)): key for key in ("match", "curve") for other in UNCERTAIN},
    frozenset(("match", "front")): "match",
    frozenset(("levels", "curve")): "levels",
}


def merged(a, b):
    return {key: merged(a.get(key, {}), value) if isinstance(value, dict) else value for key, value in (a | b).items()}


def study_of(pair):
    spec = {"variables": {"a": UNIT, "b": UNIT}, "outputs": {"f": {}, "g": {}}}
    for key in pair:
        spec = merged(spec, KEYS[key])
    if not any("goal" in output for output in spec["outputs"].values()):
        spec = merged(spec, {"outputs": {"f": {"goal": "minimize"}}})
    initial = spec.pop("initial", None)
    return Study(Problem.from_dict(spec), 12, initial=initial)


def simulate(problem, x):
    a, b, c = x["a"], x["b"], x["c"] if x.get("core") == "foam" else 0
    f = (a - 0.7) ** 2 + (b - 0.4) ** 2 + 0.1 * c * c + 0.1 / x.get("mesh", np.inf) + x.get("p", 0) + x.get("q", 0)
    curve = [a * t + b * t * t for t in TIMES]
    known = {"f": f, "g": (a + b) * x.get("load", 1), "e": a * a + b, "m": a + b, "n": a - b, "v": curve, "w": curve}
    known |= {"t": TIMES, "f_gradient": {"a": 2 * (a - 0.7), "b": 2 * (b - 0.4), "c": 0.2 * c}}
    return {
        name: known[name]
        for name in (*problem.simulated_names, *problem.curves.values(), *problem.gradient_keys.values())
    }


def marked(pair):
    """Those without a level, a gradient or a condition run in full only with the long tests."""
    quick = frozenset(pair) in REFUSED or {"when", "levels", "gradient"} & set(pair)
    return pytest.param(pair, id="-".join(pair), marks=() if quick else pytest.mark.long)


PAIRS = list(combinations(KEYS, 2))


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_a_pair_is_read_and_written_or_refused_by_name(pair):
    if key := REFUSED.get(frozenset(pair)):
        with pytest.raises(InputError, match=key):
            study_of(pair)
    else:
        study = study_of(pair)
        assert Problem.from_dict(study.problem.to_dict()) == study.problem
        assert study.ask()


@pytest.mark.parametrize("pair", [marked(pair) for pair in PAIRS if frozenset(pair) not in REFUSED])
def test_a_pair_runs_to_an_answer(pair):
    study = study_of(pair)
    while not study.done:
        for row in study.ask(4):
            study.tell(row.id, simulate(study.problem, row.x))
    assert not any(each.info.keys() & {"fallback", "restarted"} for each in study.iterations)
    assert all(row.status == "done" for row in study.rows)
    models = Models.from_dict(json.loads(json.dumps(study.models().to_dict())))
    row = next(row for row in study.rows if study.history.done[row.id] and 0 <= row.x["b"] <= 1)
    assert models.predict([row.x])["f"][0] == pytest.approx([row.outputs["f"]], abs=0.02)
    if study.problem.space.uncertain:
        assert study.advice().uncertainty or study.predicted_pareto()
    elif study.problem.measured:
        assert study.calibration()["a"].value == pytest.approx(0.65, abs=0.05)
    elif study.goal.several:
        assert len(study.pareto()) > 1
    elif study.problem.objectives:
        assert study.recommend().outputs["f"] < 0.1
    else:
        assert study.progress()["models"]
