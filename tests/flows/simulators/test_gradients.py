"""Gradients from a function, from outputs.json and from a Dakota driver. A bad one never fails the run."""

import pytest

from surrogate_flows.simulators import saved

VARIABLES = {
    "z": {"lower": 0, "upper": 9},
    "n": {"lower": 1, "upper": 5, "type": "integer"},
    "a": {"lower": 0, "upper": 9},
}
OUTPUTS = {"g": {"at_most": 1}, "f": {"goal": "minimize", "gradient": True}}
BOTH, X = {"z": 1.5, "a": -2.0}, {"z": 1.0, "n": 2, "a": 3.0}

RETURNED = {
    "{'a': -2, 'z': np.float32(1.5), 'n': 7}": BOTH,
    "[1.5, -2]": BOTH,
    "np.array([[1.5], [-2]])": BOTH,
    "pd.Series({'a': -2, 'z': 1.5})": BOTH,
    "pd.Series([1.5, -2])": BOTH,
    "collections.namedtuple('G', 'a z')(-2, 1.5)": BOTH,
    "{'z': 1.5, 'a': math.inf}": {"z": 1.5},
    "np.ma.array([1.5, 0], mask=[0, 1])": {"z": 1.5},
    "{'z': 1.5, 'a': [1, 2], 3: None}": {"z": 1.5},
    "[1.5, 0, -2]": None,
    "np.ones(10**6)": None,
    "{'z' * 10**7: 1}": None,
    "np.array([1j, 2])": None,
    "None": None,
    "'diverged'": None,
    "1.5": None,
    "Hostile()": None,
}


def test_a_function_gives_its_gradient_in_any_usual_form_and_no_other_fails_the_run(bench):
    cases = ", ".join(f"lambda: {text}" for text in RETURNED)
    code = f"""
        import collections, math, os, numpy as np, pandas as pd
        class Hostile:
            def keys(self):
                raise RuntimeError
        def f(x):
            return {{"f": 1, "g": 2, "f_gradient": [{cases}][int(os.environ["SURROGATE_ID"])]()}}
    """
    bench.write("sim.py", code)
    bench.install({"python": "sim.py:f"}, VARIABLES, OUTPUTS)
    for id, (text, expected) in enumerate(RETURNED.items()):
        outcome = bench.run(id, **X)
        assert (outcome.status, outcome.outputs) == ("done", {"f": 1, "g": 2}), text
        assert outcome.gradients.get("f") == expected, text
        assert saved(bench.runs, "token", id, X) == outcome


WRITTEN = {
    '{"a": -2, "z": 1.5}': BOTH,
    "[[1.5, -2]]": BOTH,
    '{"a": [-2], "z": "1.5"}': BOTH,
    "[0.15D+01, -.2E+01]": BOTH,
    '{"z": 1.5, "a": NaN}': {"z": 1.5},
    '{"z": 1.5, "a": -nan}': {"z": 1.5},
    "[1.5, ******]": {"z": 1.5},
    '{"z": 1.5, "a": true}': {"z": 1.5},
    "[1.5 -2]": None,
    "[1.5]": None,
    "nan": None,
    '{"z": {"a": 1}}': None,
}


def test_a_program_writes_its_gradient_to_outputs_json_even_in_the_spelling_of_c_or_fortran(bench):
    for id, text in enumerate(WRITTEN):
        bench.write(f"cases/{id}", f'{{"f": 1, "f_gradient": {text}, "g": 2}}')
    command = ["sh", "-c", "cp cases/{{ eval_id }} outputs.json"]
    bench.install({"command": command, "files": ["cases"]}, VARIABLES, OUTPUTS)
    for id, (text, expected) in enumerate(WRITTEN.items()):
        outcome = bench.run(id, **X)
        assert (outcome.message, outcome.outputs, outcome.gradients.get("f")) == ("", {"f": 1, "g": 2}, expected), text


RESULTS = {
    "[ 1.5 -2 ]": {"f": BOTH},
    "[1.5D0\n-2.0e0]\n[[ 1 0\n0 1 ]]": {"f": BOTH},
    "[ 1.5 -2 ]\n[ 3 4 ]": {"f": BOTH, "g": {"z": 3, "a": 4}},
    "[ 1.5 nan ]": {"f": {"z": 1.5}},
    "[ 1.5 0 -2 ]": {},
    "[ 1.5 -2": {},
    "[[ 1.5 -2 ]]": {},
    "[ 1 2 ] [ 3 4 ] [ 5 6 ]": {},
    "": {},
}


def test_a_drivers_brackets_are_read_by_position_or_not_at_all(bench):
    for id, text in enumerate(RESULTS):
        bench.write(f"cases/{id}", f"1 f\n2 g\n{text}")
    command = ["sh", "-c", "cp cases/{{ eval_id }} $1"]
    bench.install({"command": command, "files": ["cases"], "interface": "dakota"}, VARIABLES, OUTPUTS)
    for id, (text, expected) in enumerate(RESULTS.items()):
        outcome = bench.run(id, **X)
        assert (outcome.message, outcome.outputs, outcome.gradients) == ("", {"f": 1, "g": 2}, expected), text


INPUT = """
    method conmin_mfd max_function_evaluations = 1 speculative
    variables
      continuous_design = 2 descriptors 'z' 'a' initial_point 1 3
      continuous_state = 1 descriptors 'load' initial_state 900
    interface fork analysis_drivers = 'run.sh' FORMAT
    responses objective_functions = 1 descriptors 'f' analytic_gradients no_hessians
"""


@pytest.mark.parametrize("interface", ["dakota", "aprepro"])
def test_a_gradient_is_requested_as_dakota_requests_it(bench, dakota, interface):
    script = '#!/bin/sh\ncp -n "$1" seen; echo 1 f > "$2"; grep -Eq "3 ASV|ASV.* 3" "$1" && echo "[ 1.5 -2 ]" >> "$2"'
    bench.write("run.sh", script).chmod(0o755)
    text = INPUT.replace("FORMAT", "aprepro" * (interface == "aprepro"))
    dakota(bench.write("study.in", text))
    variables = {"load": {"value": 900.0}, "z": VARIABLES["z"], "a": VARIABLES["a"]}
    bench.install({"command": ["run.sh"], "interface": interface}, variables, {"f": OUTPUTS["f"]})
    assert bench.run(1, z=1.0, a=3.0, load=900.0).gradients == {"f": BOTH}
    assert (bench.runs / "000001/attempt-1/seen").read_text() == (bench.folder / "seen").read_text()
