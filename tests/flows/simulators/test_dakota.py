"""Dakota drivers run unchanged."""

import shutil
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_flows.cli.new import examples_folder
from surrogate_flows.simulators.kinds.dakota import read_results
from surrogate_flows.simulators.simulator import Failed

VARIABLES = {
    "load": {"value": 900.0},
    "gauge": {"values": [1.5, 2.5]},
    "metal": {"choices": ["steel", "tin"]},
    "teeth": {"values": [12, 20]},
    "n": {"lower": 1, "upper": 5, "type": "integer"},
    "x": {"lower": -1, "upper": 1},
}
OUTPUTS = {"gap": {"equals": 0, "tolerance": 1}, "stress": {"at_most": 1}, "mass": {"goal": "minimize"}}
INPUT = """
    method list_parameter_study list_of_points = -0.1 3 1 0 1
    variables
      continuous_design = 1 descriptors 'x'
      discrete_design_range = 1 lower_bounds 1 upper_bounds 5 descriptors 'n'
      discrete_design_set
        integer = 1 elements 12 20 descriptors 'teeth'
        string = 1 elements 'steel' 'tin' descriptors 'metal'
        real = 1 elements 1.5 2.5 descriptors 'gauge'
      continuous_state = 1 descriptors 'load' initial_state 900
    interface fork analysis_drivers = 'run.sh' FORMAT
    responses objective_functions = 1 nonlinear_inequality_constraints = 1 nonlinear_equality_constraints = 1
      descriptors 'mass' 'stress' 'gap' no_gradients no_hessians
"""


@pytest.mark.parametrize("interface", ["dakota", "aprepro"])
def test_the_parameters_file_is_the_one_that_dakota_writes(bench, dakota, interface):
    bench.write("run.sh", '#!/bin/sh\ncp "$DAKOTA_PARAMETERS_FILE" seen; echo 1 2 3 > "$2"').chmod(0o755)
    text = INPUT.replace("FORMAT", "aprepro" * (interface == "aprepro"))
    dakota(bench.write("study.in", text))
    bench.install({"command": ["run.sh"], "interface": interface}, VARIABLES, OUTPUTS)
    outcome = bench.run(1, x=-0.1, n=3, teeth=20, metal="steel", gauge=2.5, load=900.0)
    assert outcome.outputs == {"mass": 1, "stress": 2, "gap": 3}
    assert (bench.runs / "000001/attempt-1/seen").read_text() == (bench.folder / "seen").read_text()


def test_one_driver_gives_the_same_results_under_dakota_and_here(bench, dakota):
    shutil.copytree(examples_folder() / "dakota", bench.folder, dirs_exist_ok=True)
    dakota(bench.folder / "plate.in")
    rows = [line.split()[2:] for line in (bench.folder / "plate.dat").read_text().splitlines()[1:]]
    study = tomllib.loads((bench.folder / "dakota.toml").read_text())
    bench.install(study["simulator"], study["variables"], study["outputs"])
    assert len(rows) == 3
    for id, (thickness, bolts, alloy, diameter, mass, usage) in enumerate(rows):
        outcome = bench.run(id, thickness=float(thickness), bolts=int(bolts), alloy=alloy, diameter=float(diameter))
        assert outcome.outputs == pytest.approx({"mass": float(mass), "usage": float(usage)}, rel=1e-15)


def test_reals_reach_the_driver_at_full_precision(bench):
    bench.shell("awk 'NR == 2 { print $1 }' $1 > $2", interface="dakota")
    assert bench.run(a=0.1 + 0.2).outputs == {"y": 0.1 + 0.2}


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1 > $2; exit 3", ""),
        ("echo 1 > $2; exit 255", "exit status 255"),
        ("exit 3", "the driver wrote no results.out (exit status 3)"),
        ("echo 'FAIL: no mesh' > $2", "the driver reported: FAIL: no mesh"),
        ("echo nan y > $2", "output y is not a finite number: nan"),
    ],
)
def test_a_driver_fails_as_it_does_under_dakota(bench, script, message):
    assert bench.shell(script, interface="dakota").run().message == message


@pytest.mark.parametrize(
    "text", ["1500 -2", "1.5D+03 f1\n-2.0 f2\n", "1.5e3 mass\r\n-2\r\n[ 1 2 ]\n[3 4]\n[[ 1 2\n3 4 ]]", "1500 m[kg] -2"]
)
def test_results_are_read_by_position_past_labels_and_derivatives(text):
    assert read_results(text, ("mass", "stress")) == [1500, -2]


@pytest.mark.parametrize("text", ["", "1", "1 2 3", "mass 1 stress 2", "1 2.5.1 3", "2 stress\n1 mass", " failed\n1 2"])
def test_results_that_could_be_misread_are_a_failure(text):
    with pytest.raises(Failed):
        read_results(text, ("mass", "stress"))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4),
    labelled=st.booleans(),
    gap=st.sampled_from([" ", "\n", "\t", "\r\n   "]),
    derivatives=st.sampled_from(["", "[ 1 2 ]", "[1 2]\n[[ 1 0 0 1 ]]"]),
)
def test_any_well_formed_results_file_reads_back(values, labelled, gap, derivatives):
    names = ("mass", "inf", "f_3", "e1")[: len(values)]
    lines = [f"{value!r}" + f" {name}" * labelled for value, name in zip(values, names, strict=True)]
    assert read_results(gap.join([*lines, derivatives]), names) == values


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*"12.-eD,*[] \n\0é", "f", "g", " 1.5 ", "nan", "fail"]), max_size=12).map("".join))
def test_any_results_file_gives_a_number_for_each_response_or_fails(text):
    try:
        values = read_results(text, ("f", "g"))
    except Failed:
        return
    assert [type(value) for value in values] == [float, float]
