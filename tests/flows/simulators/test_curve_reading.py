"""Curves from every kind of simulator, in receipts, and read again from kept runs."""

import json
import zlib

import numpy as np
import pytest

from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError
from surrogate_core.base.limits import CURVE_POINTS
from surrogate_flows.simulators import Outcome, forget, receipts, reread, saved
from surrogate_flows.simulators.results import outputs
from surrogate_flows.simulators.results.files import RunFiles
from surrogate_flows.simulators.results.outputs import Source, read_all

V = {"v": {"over": "t"}}
LINE = Curve.of([0, 1, 2], [5, 6, 8])


def returning(bench, expressions, outputs=V):
    """The outcomes of a function that returns each of the expressions in turn."""
    makers = ", ".join(f"lambda: {expression}" for expression in expressions)
    head = "import numpy as np, pandas as pd\nfrom surrogate_core.base.curve import Curve\nT, V = [0, 1, 2], [5, 6, 8]"
    bench.write("sim.py", f"{head}\ndef f(x): return [{makers}][int(x['a'])]()")
    bench.install({"python": "sim.py:f"}, outputs=outputs)
    return [bench.run(i, a=float(i)) for i in range(len(expressions))]


def test_a_function_gives_a_curve_in_any_container_or_is_told_what_is_wrong(bench):
    good = [
        "dict(t=T, v=tuple(V))",
        "dict(t=range(3), v=np.float32(V))",
        "dict(t=np.array([T]).T, v=np.array([V]))",
        "dict(t=T[::-1], v=[np.float64(8), np.array([6]), 5])",
        "dict(t=pd.Index(T), v=np.ma.array(V))",
        "pd.DataFrame(dict(t=T, v=V))",
        "pd.DataFrame(dict(t=T, v=V)).set_index('t')",
        "pd.Series(V, pd.Index(T, name='t'))",
        "pd.Series(dict(t=T, v=V))",
        "dict(v=Curve.of(T, V))",
    ]
    bad = {
        "dict(t=T, v=np.ma.masked_equal(V, 6))": "is not finite at 1 of 3 points, first at t = 1",
        "dict(t=T, v=pd.Series([5, 6, None], dtype='Int64'))": "is not finite at 1 of 3 points, first at t = 2",
        "dict(t=T, v=V[:2])": "has 2 values, but t has 3",
        "dict(v=V)": "its abscissa t is missing",
        "dict(t=T)": "output v is missing",
        "dict(t=T, v=np.array(V) * 1j)": "not a list of real numbers",
        "dict(t=T, v=list(np.array(V) * 1j))": "not a list of real numbers",
        "dict(t=T, v=['5', '6', '8'])": "not a list of real numbers",
        "dict(t=T, v=set(V))": "not a list of real numbers",
        "dict(t=T, v=np.eye(3))": "not a list of real numbers",
        "dict(t=T, v=3.0)": "not a list of real numbers",
        "dict(t=range(10**10), v=np.broadcast_to(1.0, 10**10))": f"has {10**10} points, and a curve has 2 to 100000",
        "V": "expected a dict with v, t",
    }
    outcomes = returning(bench, [*good, *bad])
    for expression, outcome in zip([*good, *bad], outcomes, strict=True):
        assert outcome.outputs == ({} if expression in bad else {"v": LINE}), (expression, outcome.message)
        assert bad.get(expression, "") in outcome.message, expression


def test_the_longest_curves_come_back_and_are_saved_bit_for_bit(bench):
    bench.write("sim.py", f"def f(x):\n t = [i / 7 for i in range({CURVE_POINTS})]\n return dict(t=t, v=t, w=t, y=1)")
    outcome = bench.install({"python": "sim.py:f"}, outputs={**V, "w": {"over": "t"}, "y": {}}).run()
    curve = Curve.of(*[np.arange(CURVE_POINTS) / 7] * 2)
    assert outcome.outputs == {"v": curve, "w": curve, "y": 1}
    assert saved(bench.runs, "token", 0, {"a": 1.0}) == outcome


def test_a_receipt_with_a_damaged_curve_is_none_and_one_of_numbers_is_as_ever(bench):
    job = bench.shell("true").job
    receipts.save(bench.runs, job(0), Outcome(0, "done", {"v": LINE}))
    receipts.save(bench.runs, job(1), Outcome(1, "done", {"y": 2.0}))
    path = bench.runs / "000000/receipt.json"
    path.write_text(path.read_text().replace(LINE.encode()["values"], LINE.encode()["abscissae"]))
    assert receipts.read(bench.runs, 0) is None
    body = json.loads((bench.runs / "000001/receipt.json").read_text())
    assert body.pop("check") == zlib.crc32(json.dumps(body, sort_keys=True).encode())
    assert body["outputs"] == {"y": 2.0}


@pytest.fixture
def read(tmp_path):
    def read(text, file="out", **entry):
        (tmp_path / file).write_text(text)
        source = Source.load("v", {"file": "out", "over": "t", **entry}, ["v"])
        return read_all([source], RunFiles(tmp_path), explain=True)

    return read


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"t": [0, 1, 2], "v": [5, "6.0D0", 8.0]}', ""),
        ('{"t": [[0], [1], [2]], "v": [[5, 6, 8]]}', ""),
        ('{"t": [0, 1, 2], "v": [5, null, NaN]}', "not finite at 2 of 3 points, first at t = 1"),
        ('{"t": [0, 1, 2], "v": [5, "***", 8]}', "'***' in place of a number, at point 2 of 3"),
        ('{"t": [0, 1, 2], "v": [5, true, 8]}', "True in place of a number"),
        ('{"v": [5, 6, 8]}', "its abscissa t is missing"),
        ("[5, 6, 8]", "should hold an object with v, t"),
    ],
)
def test_outputs_json_holds_a_curve_as_two_lists(read, text, words):
    reading = read(text, "outputs.json")
    assert words in reading.reason
    assert reading.values == ({} if words else {"v": LINE})


PROBES = "# Probe 0 (0.01 0 0)\n#  Probe 0\n#   Time\n   0   (5 0 0)\n   1   (6 0 0)\n   2   (8 0 0)\n"


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("t,v\n-,-\n0,5\n1,6\n2,8\n", {}),
        ("v,t\n5,0\n6,1\n8,2", {}),
        ("T [s];V [mV]\n0;5,0\n1;6,0\n2;8,0\n", {}),
        ("t,v,x,w\n0,5,0,1\n1,6,1,1\n2,8,2,1\n,,3,1\n", {}),
        ("t u t v\n7 1 0 5\n8 1 1 6\n9 1 2 8\n", {}),
        ("step t F\n1 0 5\n2 1 6\n3 2 8\n", {"column": 3}),
        ("# t\tU\n0\t(1 5 0)\n1\t(1 6 0)\n2\t(1 8 0)\n", {"column": "U_y"}),
        (PROBES, {"column": 2}),
        ("t v\n0 1\n1 2\n2 3\n\nt v\n0 5\n1 6\nt v\n2 8\n", {}),
        ("t v\n0 5\n1 6\n2 8\n\nf v\n10 1\n20 2\n", {}),
        ("t v\n0 5\n1 6\n# remeshed here\n2 8\n", {}),
        ("w t v\n1 0 5\n#REF! 1 6\n1 2 8\n", {}),
        ("0 5\n1 6\n# remeshed here\n2 8\n", {"column": 2}),
        ("t v\n0 5\n1 6\n2 8\n\nmass cost\n40 3\n", {}),
    ],
)
def test_two_columns_of_a_table_are_a_curve(read, text, entry):
    assert read(text, **entry).values == {"v": LINE}


@pytest.mark.parametrize(
    ("text", "entry", "words"),
    [
        ("t v w\n0 5 1\n1 6 1\n2 8", {}, "the last row is cut off: '2 8'"),
        ("t v\n0 5.0e-01\n1 6.0e-01\n2 8.0e-0", {}, "the last row is cut off"),
        ("t v w\n0 5 1\n1 6\n2 8 1\n", {}, "a row is cut off: '1 6'"),
        ("t v\n0 5\n1 -nan\n2 8\n", {}, "row 2 has '-nan' in place of a finite number: '1 -nan'"),
        ("t v\n0 5\n1 *****\n2 8\n", {}, "row 2 has '*****' in place"),
        ("v,t\n5,0\n#DIV/0!,1\n8,2\n", {}, "row 2 has '#DIV/0!' in place"),
        ("t v\n0 5\n1 6\n#N/A #N/A\n", {}, "row 3 has '#N/A' in place"),
        ("t,v\n0,5\n1,\n2,8\n", {}, "row 2 has an empty cell"),
        ("t;v\n0;5\n1;1,234\n", {}, "'1,234' in row 2 is ambiguous"),
        ("tt v\n0 5\n1 6\n", {}, "its abscissa is missing: there is no column 't'. Did you mean 'tt'"),
        ("Index s v\n0 0 5\n1 .1 6\n", {"column": 3}, "its abscissa is missing"),
        ("0 5\n1 6\n", {"column": 1}, "column 1 is its abscissa t"),
        ("t v\n0 5\n", {}, "has 1 point"),
        ("t v\n", {}, "the table has no rows"),
        ("t v\n0 0\n1 5\n2 7\n3 8\n2 2\n1 0\n0 -4\n", {}, "goes back and forth in t"),
    ],
)
def test_a_table_without_a_sound_curve_names_the_cause(read, text, entry, words):
    assert words in read(text, **entry).reason


def test_a_table_beyond_the_limit_is_counted(read):
    text = "t v\n" + "".join(f"{i} 1\n" for i in range(CURVE_POINTS + 5))
    assert f"has {CURVE_POINTS + 5} points, and a curve has 2 to {CURVE_POINTS}" in read(text).reason


def test_a_file_is_read_once_for_all_its_curves_and_notes_describe_them(tmp_path, monkeypatch):
    (tmp_path / "out").write_text("t v w\n0 5 1\n1 6 2\n2 8 3\n")
    opened, lines = [], outputs.lines
    monkeypatch.setattr(outputs, "lines", lambda path: opened.append(path) or lines(path))
    sources = [Source.load(name, {"file": "out", "over": "t"}, "vw") for name in "vw"]
    reading = read_all(sources, RunFiles(tmp_path), explain=True)
    assert (reading.values, len(opened)) == ({"v": LINE, "w": Curve.of([0, 1, 2], [1, 2, 3])}, 1)
    expected = "v is read from out, column 'v' over column 't': 3 points from t = 0 to 2, with values from 5 to 8."
    assert reading.notes[0] == expected


CIRCUIT = "rc\nV1 in 0 1\nR1 in out 1k\nC1 out 0 1u ic=0\n.tran 10u 5m uic\n"
WRDATA = """.control
run
wrdata bare v(in) v(out)
set wr_vecnames
wrdata named v(in) v(out)
set wr_singlescale
wrdata single v(in) v(out)
quit
.endc
"""


@pytest.mark.parametrize(
    ("commands", "entries"),
    [
        (WRDATA, [{"file": "bare", "column": 4}, *({"file": f, "column": "v(out)"} for f in ("named", "single"))]),
        (".print tran v(in) v(out) i(v1) v(in,out)\n", [{"column": "v(out)"}]),
    ],
    ids=["wrdata", "pages"],
)
def test_an_ngspice_transient_agrees_with_the_formula(bench, need, commands, entries):
    bench.write("rc.cir", f"{CIRCUIT}{commands}.end\n")
    curves = {f"v{i}": {"over": "time", **entry} for i, entry in enumerate(entries)}
    outcome = bench.install({"command": [need("ngspice"), "-b", "rc.cir"], "files": ["rc.cir"]}, outputs=curves).run()
    assert outcome.outputs.keys() == curves.keys(), outcome.message
    for curve in outcome.outputs.values():
        assert len(curve) > 500
        assert curve.abscissae[[0, -1]] == pytest.approx([0, 5e-3], abs=1e-6)
        assert curve.values == pytest.approx(1 - np.exp(-curve.abscissae / 1e-3), abs=1e-4)


def test_an_added_curve_is_read_from_a_kept_run_and_its_abscissa_is_part_of_how(bench):
    bench.shell(r"echo y = 1; printf 't s v\n0 0 5\n1 2 6\n2 4 8\n' > out").run(token=bench.study_id)
    over_t, over_s = (bench.load({"command": ["./run.sh"]}, outputs={"v": {"over": o, "file": "out"}}) for o in "ts")
    assert reread(over_t, bench.runs, 0, {"a": 1.0}, ["v"]) == ({"v": LINE}, {})
    assert not over_s.changed_since(over_t.record())
    assert over_s.record()["simulator_parts"]["reading"] != over_t.record()["simulator_parts"]["reading"]


def test_the_files_of_a_row_that_failed_after_a_good_run_are_kept_as_a_failures(bench):
    bench.shell("echo y = 1").run()
    forget(bench.runs, 0, "failed", failed=True)
    assert (bench.runs / "000000/attempt-1").is_dir()


FIELD = """
    method list_parameter_study list_of_points = 1
    variables continuous_design = 1 descriptors 'a'
    interface fork analysis_drivers = 'run.sh'
    responses RESPONSES no_gradients no_hessians
"""
COORDINATES = "lengths 3 num_coordinates_per_field 1 read_field_coordinates"
DATA = {"over": "t", "goal": "match", "data": {"t": [2, 0, 1], "v": [0, 0, 0]}}


@pytest.mark.parametrize(
    ("responses", "outputs", "expected"),
    [
        (
            f"response_functions 3 scalar_responses 2 field_responses 1 {COORDINATES} descriptors 'c' 's' 'v'",
            {**V, "c": {"at_most": 9}, "s": {}},
            {"c": 1, "s": 2, "v": Curve.of([0, 0.5, 2], [3, 4, 5])},
        ),
        (
            f"calibration_terms 2 scalar_calibration_terms 1 field_calibration_terms 1 {COORDINATES}"
            " nonlinear_inequality_constraints 1 descriptors 's' 'v' 'c'",
            {"c": {"at_most": 9}, "v": DATA, "s": {"goal": "match", "data": 1}},
            {"s": 1, "v": Curve.of([0, 0.5, 2], [2, 3, 4]), "c": 5},
        ),
    ],
)
def test_a_field_is_requested_as_dakota_requests_it(bench, dakota, responses, outputs, expected):
    bench.write("run.sh", '#!/bin/sh\ncp "$1" seen; seq 5 > "$2"').chmod(0o755)
    bench.write("v.coords", "0\n0.5\n2\n")
    dakota(bench.write("study.in", FIELD.replace("RESPONSES", responses)))
    assert bench.install({"command": ["run.sh"], "interface": "dakota"}, outputs=outputs).run(1).outputs == expected
    assert (bench.runs / "000001/attempt-1/seen").read_text() == (bench.folder / "seen").read_text()


@pytest.mark.parametrize(
    ("script", "entry", "words"),
    [
        ("echo 8 5 6 > $2", DATA, ""),
        ("echo 5 6 8 > $2; seq 0 2 > v.coords", DATA, ""),
        ("echo 0 t_1 5 v_1 1 t_2 6 v_2 2 t_3 8 v_3 > $2", V["v"], ""),
        ("echo 5 6 8 > $2", V["v"], "nothing gives its t; put v.coords beside the study"),
        ("echo 5 6 > $2", DATA, "results.out has 2 numbers, but there are 3: 3 of v (as in its data)"),
        ("echo 8 nan 6 > $2", DATA, "output v is not finite at 1 of 3 points, first at t = 0"),
    ],
)
def test_a_field_has_the_abscissae_of_its_driver_or_else_of_its_data(bench, script, entry, words):
    outcome = bench.shell(script, {"v": entry}, interface="dakota").run()
    assert words in outcome.message
    assert outcome.outputs == ({} if words else {"v": LINE})


def test_a_labelled_field_out_of_its_place_fails_the_run_and_can_be_read_later(bench):
    bench.write("v.coords", "0\n1\n2\n")
    bench.shell("echo 5 v_1 6 v_2 8 v_3 1 y > $2", {**V, "y": {}}, interface="dakota")
    assert "read by position, as y, v, but its labels" in bench.run(token=bench.study_id).message
    simulator = bench.load({"command": ["./run.sh"], "interface": "dakota"}, outputs=V)
    assert reread(simulator, bench.runs, 0, {"a": 1.0}, ["v"]) == ({"v": LINE}, {})


def test_unsound_coordinates_are_refused_before_any_run(bench):
    bench.write("v.coords", "0 0\n1 0\n")
    with pytest.raises(InputError, match=r"v\.coords has the line '0 0', but a curve has one coordinate"):
        bench.shell("true", V, interface="dakota")
