import json
import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from surrogate_core import InputError
from surrogate_core.strategies import STRATEGIES
from surrogate_flows.gest import Generator

BOX = {"z": [-2, 2], "a": [0, 3]}


def evaluate(point):
    return point | {"f": (point["z"] - 1) ** 2 + (point["a"] - 1) ** 2, "g": point["z"] + point["a"]}


def test_a_vocs_becomes_the_same_problem():
    whole = ContinuousVariable(domain=[1, 5], dtype="int")
    vocs = VOCS(
        variables={"z": [0, 1], "n": whole, "size": {10, 2}, "alloy": {"ti", "al"}},
        objectives={"f": "MAXIMIZE"},
        constraints={"f": ["LESS_THAN", 9], "g": ["GREATER_THAN", 1], "h": ["BOUNDS", 0, 2]},
        constants={"mesh": [1, 2]},
        observables={"log"},
    )
    generator = Generator(vocs)
    assert generator.study.problem.to_dict() == {
        "variables": {
            "z": {"lower": 0, "upper": 1},
            "n": {"lower": 1, "upper": 5, "type": "integer"},
            "size": {"values": [2, 10]},
            "alloy": {"choices": ["al", "ti"]},
        },
        "outputs": {"f": {"goal": "maximize", "at_most": 9}, "g": {"at_least": 1}, "h": {"at_least": 0, "at_most": 2}},
        "rules": [],
    }
    (point,) = generator.suggest()
    assert (point["mesh"], point["_id"]) == ([1, 2], 0)


@pytest.mark.parametrize("strategy", ["auto", *STRATEGIES])
@pytest.mark.slow
def test_every_strategy_gives_exactly_what_is_asked_for_also_past_its_budget(strategy):
    goal = "MINIMIZE" if strategy in ("auto", "ego") or "mo" in strategy else "EXPLORE"
    objectives = dict.fromkeys("f" if strategy in ("auto", "ego") else "fg", goal)
    generator = Generator(VOCS(variables=BOX, objectives=objectives), budget=12, strategy=strategy)
    points = generator.suggest(5)
    for _ in range(3):
        points += (more := generator.suggest(4))
        generator.ingest([evaluate(point) for point in points[-9:-5]])
        assert len(more) == 4
    assert len({(point["z"], point["a"]) for point in points}) == 17
    assert generator.study.history.done.sum() == 12


def test_a_strategy_that_waits_for_its_generation_is_topped_up():
    vocs = VOCS(variables=BOX, objectives={"f": "MINIMIZE", "g": "MINIMIZE"})
    generator = Generator(vocs, budget=500, strategy="moga")
    generator.ingest([evaluate(point) for point in generator.suggest(150)])
    assert generator.study.rows[-1].origin == "fill"
    assert len(generator.suggest(2)) == 2
    assert not any("fallback" in iteration.info for iteration in generator.study.iterations)


def test_failures_results_from_elsewhere_and_unknown_ids():
    generator = Generator(VOCS(variables=BOX, objectives={"f": "MINIMIZE"}))
    first, second = generator.suggest(2)
    del second["_id"]
    generator.ingest([first | {"f": np.nan}, evaluate(second), evaluate({"z": np.float32(1), "a": 1})])
    assert [row.status for row in generator.study.rows] == ["failed", "done", "done"]
    assert generator.study.best().origin == "imported"
    with pytest.raises(ValueError, match="no such row"):
        generator.ingest([evaluate(first) | {"_id": 77}])


def test_asking_for_more_designs_than_exist_raises_and_loses_none():
    generator = Generator(VOCS(variables={"n": {1, 2, 3}}, objectives={"f": "MINIMIZE"}))
    with pytest.raises(ValueError, match="only 3 allowed designs"):
        generator.suggest(4)
    assert {point["n"] for point in generator.suggest(3)} == {1, 2, 3}


def test_a_contextual_variable_is_refused():
    with pytest.raises(ValueError, match="contextual"):
        Generator(VOCS(variables={"z": "contextual"}, objectives={"f": "MINIMIZE"}))


LIBENSEMBLE = """
import json
from gest_api.vocs import VOCS, Observable
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from surrogate_flows.gest import Generator

def run(simulate, generator, count):
    return Ensemble(
        sim_specs=SimSpecs(simulator=simulate, vocs=generator.vocs),
        gen_specs=GenSpecs(generator=generator, vocs=generator.vocs, batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=count),
        libE_specs=LibeSpecs(comms="local", nworkers=2, gen_on_manager=True, final_gen_send=True),
    ).run()[0]
"""

CONSTRAINED = """
def simulate(x, **_):
    return {"f": (x["z"] - 1) ** 2 + (x["a"] - 1) ** 2, "g": x["z"] + x["a"]}

if __name__ == "__main__":
    box = {"z": [-2, 2], "a": [0, 3]}
    vocs = VOCS(variables=box, objectives={"f": "MINIMIZE"}, constraints={"g": ["LESS_THAN", 1]})
    generator = Generator(vocs, budget=24, seed=1)
    runs = run(simulate, generator, 24)
    runs = runs[runs["sim_ended"] & (runs["g"] <= 1)]
    print(json.dumps([runs["f"].min(), generator.study.best().outputs["f"]]))
"""

WITH_KEYS = """
def simulate(x, **_):
    foam = x["core"] == "foam"
    f = (x["z"] - 1) ** 2 + ((x["a"] - 1) ** 2 if foam else 2) - 8 / x["mesh"]
    return {"f": f, "f_gradient": [2 * (x["z"] - 1), 2 * (x["a"] - 1) * foam]}

if __name__ == "__main__":
    box = {"z": [-2, 2], "a": [0, 3], "core": {"none", "foam"}, "mesh": {8, 64}}
    slopes = {"f_gradient": Observable(dtype=(float, (2,)))}
    vocs = VOCS(variables=box, objectives={"f": "MINIMIZE"}, observables=slopes)
    keys = {"mesh": {"levels": [8, 64], "costs": [1, 10]}, "a": {"when": 'core == "foam"'}, "f": {"gradient": True}}
    generator = Generator(vocs, budget=10, seed=1, keys=keys)
    run(simulate, generator, 30)
    print(json.dumps([generator.study.best().x, [(row.x, row.gradients) for row in generator.study.rows]]))
"""


def in_libensemble(folder, script):
    (folder / "ensemble.py").write_text(LIBENSEMBLE + script)
    output = subprocess.check_output([sys.executable, "ensemble.py"], cwd=folder, text=True)
    return json.loads(output.splitlines()[-1])


@pytest.mark.slow
def test_libensemble_finds_a_constrained_optimum_with_the_generator(tmp_path):
    assert in_libensemble(tmp_path, CONSTRAINED) == pytest.approx([0.5, 0.5], abs=0.01)


@pytest.mark.slow
def test_libensemble_carries_levels_conditions_and_gradients(tmp_path):
    best, rows = in_libensemble(tmp_path, WITH_KEYS)
    assert best == pytest.approx({"z": 1, "a": 1, "core": "foam", "mesh": 64}, abs=0.01)
    assert sum(x["mesh"] == 8 for x, _ in rows) > len(rows) / 2
    assert len({x["a"] for x, _ in rows if x["core"] == "none"}) == 1
    assert [slopes["f"]["z"] for _, slopes in rows] == pytest.approx([2 * (x["z"] - 1) for x, _ in rows])


def test_the_results_of_another_generator_are_refused_whole_until_their_ids_are_left_out():
    vocs = VOCS(variables=BOX, objectives={"f": "MINIMIZE"})
    foreign, generator = [evaluate(point) for point in Generator(vocs, seed=1).suggest(3)], Generator(vocs, seed=2)
    own = evaluate(generator.suggest(3)[0])
    with pytest.raises(ValueError, match=r"results\[1\]: z is .*, but _id 1 has .*Leave out `_id`"):
        generator.ingest([own, *foreign[1:]])
    with pytest.raises(ValueError, match="_id 0 has a result already"):
        generator.ingest([own, own])
    assert len(generator.study.pending) == 3
    generator.ingest([own, *(result | {"_id": None} for result in foreign)])
    done = [row for row in generator.study.rows if row.status == "done"]
    assert [row.id for row in done] == [0, 3, 4, 5]
    assert all(row.outputs["f"] == evaluate(row.x)["f"] for row in done)


@pytest.mark.parametrize("with_id", [True, False])
def test_a_design_that_was_held_in_single_precision_is_still_itself(with_id):
    variables = {"z": [1e6, 2e6], "a": [0, 0.1], "gap": {0.1, 0.3}, "alloy": {"al", "ti"}}
    generator = Generator(VOCS(variables=variables, objectives={"f": "MINIMIZE"}))
    points = generator.suggest(4)
    types = [("z", "f4"), ("a", "f4"), ("gap", "f4"), ("alloy", "U2"), *[("_id", int)] * with_id]
    held = np.array([tuple(point[name] for name, _ in types) for point in points], dtype=types)
    generator.ingest([{name: row[name] for name, _ in types} | {"f": i} for i, row in enumerate(held)])
    assert [row.outputs for row in generator.study.rows] == [{"f": i} for i in range(4)]
    generator.ingest([{"z": 1e6, "a": np.float32(0.1), "gap": np.float32(0.3), "alloy": "al", "f": -1}])
    assert generator.study.best().x == {"z": 1e6, "a": 0.1, "gap": 0.3, "alloy": "al"}


def test_a_masked_output_is_a_failure_and_a_masked_variable_is_no_number():
    generator = Generator(VOCS(variables=BOX, objectives={"f": "MINIMIZE"}))
    first, second = generator.suggest(2)
    generator.ingest([first | {"f": np.ma.masked}, second | {"f": np.ma.array([-5.0], mask=True)}])
    assert [(row.status, row.outputs) for row in generator.study.rows] == [("failed", {})] * 2
    with pytest.raises(ValueError, match="'z' is missing"):
        generator.ingest([{"z": np.ma.masked, "a": 1, "f": 1}])


def test_levels_count_their_cost_and_the_best_point_is_of_the_last():
    vocs = VOCS(variables=BOX | {"mesh": {64, 8}}, objectives={"f": "MINIMIZE"})
    generator = Generator(vocs, budget=6, keys={"mesh": {"levels": [8, 64], "costs": [1, 10]}})
    while generator.study.spent < 6:
        points = generator.suggest(2)
        assert len(points) == 2
        generator.ingest([point | {"f": evaluate(point)["f"] - 8 / point["mesh"]} for point in points])
    coarse, fine = generator.study.levels()
    assert coarse.runs > fine.runs
    assert generator.study.best().x == pytest.approx({"z": 1, "a": 1, "mesh": 64}, abs=0.2)


def test_gradients_are_taken_and_the_value_of_an_inactive_variable_does_not_matter():
    vocs = VOCS(variables={"z": [0, 1], "core": {"none", "foam"}, "n": {1, 2}}, objectives={"f": "MINIMIZE"})
    generator = Generator(vocs, keys={"n": {"when": 'core == "foam"'}, "f": {"gradient": True}})
    points = generator.suggest(4)
    unset = [point | {"n": np.nan} if point["core"] == "none" else point for point in points]
    assert unset != points
    generator.ingest([point | {"f": 3 * point["z"], "f_gradient": np.array([3.0])} for point in unset])
    assert [row.gradients for row in generator.study.rows] == [{"f": {"z": 3.0}}] * 4


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mesh": {"levels": [8, 64]}}, "keys.mesh.*`costs`"),
        ({"mesh": {"levels": [8, 32], "costs": [1, 2]}}, "keys.mesh.levels.*not the variable's values"),
        ({"z": {"std": 1}}, "keys.z.*unknown key 'std'"),
        ({"f": {"gradients": True}}, "Did you mean 'gradient'"),
        ({"mash": {}}, "Did you mean 'mesh'"),
    ],
)
def test_keys_that_a_generator_cannot_follow_are_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        Generator(VOCS(variables=BOX | {"mesh": {64, 8}}, objectives={"f": "MINIMIZE"}), keys=keys)
