"""`when`, and rules that compare choices."""

from itertools import product

import numpy as np
import pytest

from surrogate_core import InputError, Problem, Study

VARIABLES = {
    "build": {"choices": ["sheet", "ribs", "sandwich"]},
    "ribs": {"lower": 1, "upper": 3, "type": "integer", "when": 'build == "ribs"'},
    "core": {"choices": ["foam", "comb"], "when": 'build == "sandwich"'},
    "cell": {"values": [3, 6], "when": 'core != "foam"'},
}
DESIGNS = 1 + 3 + 1 + 2


def problem(variables=VARIABLES, rules=(), goal="minimize"):
    return Problem.from_dict({"variables": variables, "outputs": {"f": {"goal": goal}}, "rules": list(rules)})


def run(study, simulate, slots=1):
    while not study.done:
        for row in study.ask(slots):
            study.tell(row.id, {"f": simulate(row.x)})
    return study


@pytest.mark.parametrize("strategy", ["auto", "ego", "sobol", "olhd", "maximin"])
@pytest.mark.parametrize("slots", [1, 3])
def test_each_design_is_run_once_and_then_the_space_is_exhausted(strategy, slots):
    study = run(Study(problem(), 30, strategy=strategy), lambda x: len(x["build"]) + x["ribs"] / x["cell"], slots)
    space = study.problem.space
    designs = {tuple(v for name, v in row.x.items() if name not in space.inactive(row.x)) for row in study.rows}
    assert len(study.rows) == len(designs) == DESIGNS
    assert "exhausted" in study.stop_reason
    assert len({row.x["ribs"] for row in study.rows if row.x["build"] != "ribs"}) == 1


def test_a_condition_on_an_inactive_variable_does_not_hold():
    x = {"build": "sheet", "ribs": 1, "core": "comb", "cell": 3}
    assert problem().space.inactive(x) == ("ribs", "core", "cell")
    assert problem().space.inactive(x | {"build": "sandwich"}) == ("ribs",)


def test_an_added_row_closes_its_design_whatever_its_inactive_values():
    study = Study(problem(), 30)
    study.add({"build": "sheet", "ribs": 3, "core": "comb", "cell": 3}, {"f": 1})
    study.add({"build": "sandwich", "core": "foam"}, {"f": 2})
    assert len(run(study, lambda x: 3 + x["ribs"]).rows) == DESIGNS
    with pytest.raises(InputError, match="'cell' is missing"):
        study.add({"build": "sandwich", "core": "comb"}, {"f": 2})


def test_a_rule_binds_only_active_variables():
    study = run(Study(problem(rules=["ribs > 2", "cell < 4"]), 30), lambda x: len(x["build"]))
    assert sorted(row.x["build"] for row in study.rows) == ["ribs", "sandwich", "sandwich", "sheet"]


@pytest.mark.parametrize("seed", range(30))
def test_random_statements_mean_what_they_do_in_python(seed):
    rng = np.random.default_rng(seed)
    atoms = [
        'k == "p"',
        '"q" != k',
        'k in ["p", "r"]',
        'k not in ["q"]',
        "n in [1, 3]",
        "1 < n <= m",
        "(n + m) * 2 != 8",
    ]

    def statement(depth):
        if not depth:
            return rng.choice(atoms)
        form = rng.choice(["{} and {}", "{} or {}", "not ({} or {})", "({}) and not {}"])
        return form.format(statement(depth - 1), statement(rng.integers(depth)))

    variables = {"k": {"choices": ["p", "q", "r"]}} | {n: {"lower": 1, "upper": 3, "type": "integer"} for n in "nm"}
    own = problem(variables, [text := statement(3)])
    for values in product("pqr", range(1, 4), range(1, 4)):
        x = dict(zip("knm", values, strict=True))
        assert own.admits(x) == own.obeys(own.space.encode(x)[None])[0] == eval(text, {}, x), (text, x)


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ('biuld == "ribs"', "build"),
        ('build == "rib"', "ribs"),
        ('build < "ribs"', r"variables\.ribs\.when"),
        ("ribs > 1", "depends on itself"),
        ('build == "ribs" and build == "sheet"', "holds for no design"),
        (True, "condition in quotes"),
    ],
)
def test_a_bad_condition_is_named(when, message):
    with pytest.raises(InputError, match=message):
        problem(VARIABLES | {"ribs": VARIABLES["ribs"] | {"when": when}})


BRANCHES = {"k": {"choices": ["p", "q"]}} | {
    f"{k}{i}": {"lower": 0, "upper": 1, "when": f'k == "{k}"'} for k in "pq" for i in (1, 2)
}


def branches(x):
    return (x["p1"] - 0.2) ** 2 + (x["p2"] - 0.9) ** 2 if x["k"] == "p" else 0.2 + x["q1"] * (1 - x["q2"])


def test_the_search_finds_the_best_branch_and_leaves_the_others_variables_at_rest():
    study = run(Study(problem(BRANCHES), 20), branches)
    assert study.best().outputs["f"] < 1e-3
    assert {row.x[name] for row in study.rows for name in study.problem.space.inactive(row.x)} == {0.5}


def test_predictions_ignore_inactive_variables_and_indices_match_the_simulators():
    study = run(Study(problem(BRANCHES, goal="model"), 30), branches, 10)
    x = {"k": "p", "p1": 0.4, "p2": 0.3}
    mean, _ = study.predict([x, x | {"q1": 0.0, "q2": 1.0}])["f"]
    assert mean[0] == mean[1] == pytest.approx(0.4, abs=0.03)
    rng = np.random.default_rng(0)
    xs = [dict(zip(BRANCHES, ["pq"[i % 2], *rng.random(4)], strict=True)) for i in range(8000)]
    y, other = np.array([(branches(x), branches(x | {"q1": rng.random()})) for x in xs]).T
    assert study.sensitivity()["f"]["q1"].total == pytest.approx(np.mean((y - other) ** 2) / 2 / y.var(), abs=0.04)


PLANE = {name: {"lower": 0, "upper": 1} for name in "ab"}


def test_a_search_follows_equalities_that_are_joined_by_or():
    study = Study(problem(PLANE, ["a == 0.25 or a + b == 1.5"]), 16)
    run(study, lambda x: (x["a"] - 0.9) ** 2 + (x["b"] - 0.8) ** 2)
    assert all(min(abs(row.x["a"] - 0.25), abs(sum(row.x.values()) - 1.5)) < 1e-9 for row in study.rows)
    assert study.best().outputs["f"] == pytest.approx(0.02, abs=1e-4)


@pytest.mark.parametrize(
    ("extra", "output", "message"),
    [
        ({}, {"goal": "match", "data": 1.0, "std": 0.1}, "does not combine"),
        ({"std": 0.1}, {"goal": "minimize"}, "scatters"),
    ],
)
def test_such_equalities_are_refused_where_they_would_make_an_interval_untrue(extra, output, message):
    spec = {
        "variables": PLANE | {"a": PLANE["a"] | extra},
        "outputs": {"f": output},
        "rules": ["a == 0.25 or b == 0.5"],
    }
    with pytest.raises(InputError, match=message):
        Problem.from_dict(spec)
