"""Values in what solvers write: named numbers, patterns, tables and numbered folders."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_flows.simulators.results import searching, tables
from surrogate_flows.simulators.results.files import RunFiles
from surrogate_flows.simulators.results.outputs import Source
from surrogate_flows.simulators.results.text import read_number
from surrogate_flows.simulators.simulator import Failed

SEEDED = settings(derandomize=True, deadline=None, max_examples=300)


@pytest.fixture
def read(tmp_path):
    def read(text, **entry):
        (tmp_path / "out").write_text(text)
        return Source.load("drag", {"file": "out", **entry}, ["drag"]).read(RunFiles(tmp_path))[0]

    return read


@pytest.mark.parametrize(
    "later",
    [
        "lift/drag = 60",
        "lift / drag = 60",
        "lift-to-drag = 60",
        "lift over drag = 60",
        "2*drag = 60",
        "pressure drag = 60",
        "wing.drag = 60",
        "drag_ratio = 60",
        "if drag == 60",
    ],
)
def test_a_longer_name_or_an_expression_is_no_report_of_the_output(read, later):
    assert read(f"drag = 0.5\n{later}\n") == 0.5


@pytest.mark.parametrize("line", ["lift = 1.2 N drag = 2", "lift = 1, drag = 2", "INFO drag = 2", "Final drag = 2"])
def test_a_report_may_share_its_line(read, line):
    assert read(f"drag = 1\n{line}\n") == 2


def test_a_name_that_only_ends_phrases_is_read_if_there_is_one_such_phrase(read):
    assert read("total drag = 1\ntotal drag = 2\n") == 2
    with pytest.raises(Failed, match="could be 'total drag' or 'wave drag'"):
        read("total drag = 2\nwave drag = 1\n")


@pytest.mark.parametrize("last", ["NaN", "-nan(ind)", "*******", "diverged", "", "1.#INF", "N/A"])
@pytest.mark.parametrize("entry", [{}, {"pattern": r"drag = ([-+.\deE]+)"}, {"pattern": r"drag =\s*(\S+)"}])
def test_a_last_report_without_a_number_is_not_replaced_by_an_earlier_one(read, last, entry):
    with pytest.raises(Failed):
        read(f"drag = 0.5\ndrag = {last}\n", **entry)


def test_a_pattern_that_takes_part_of_a_number_fails(read):
    with pytest.raises(Failed, match=r"takes only '1\.5' of '1\.5E-03'"):
        read("drag = 1.5E-03", pattern=r"drag = ([\d.]+)")


def test_a_pattern_that_backtracks_is_stopped(read, monkeypatch):
    monkeypatch.setattr(searching, "SECONDS", 0.05)
    with pytest.raises(Failed, match="its pattern backtracks"):
        read("ab " * 2000 + "!", pattern=r"^(?:\w+\s*|\w\w|.\s)+[:=] (\S+)")


FORCES = """# Force
# CofR        : (0 0 0)
#
# Time        \tforces(pressure viscous)\tmoment
1             \t((1 2 3) (4 5 6))\t(7 8 9)
2             \t((11 12 13) (14 15 16))\t(17 18 19)
"""
POLAR = """
       XFOIL         Version 6.99

 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       CDp       CM     Top_Xtr
  ------ -------- --------- --------- -------- --------
"""
SPICE = """Index   time            v(out)
--------------------------------------------
0\t0.000000e+00\t1.000000e+00\t
\f
Index   time            v(out)
--------------------------------------------
1\t1.000000e-03\t2.500000e+00\t

Total elapsed time (seconds) = 0.01
"""


@pytest.mark.parametrize(
    ("text", "column", "value"),
    [
        (FORCES, "forces_viscous_y", 15),
        (FORCES, "moment_z", 19),
        (FORCES, 2, 11),
        (POLAR + "   4.000   0.7146   0.00693   0.00131  -0.0573   0.3980\n", "CD", 0.00693),
        (SPICE, "v(out)", 2.5),
        ("step          fx          fy\n   1-1.00000E+00-2.50000E+00\n", "fy", -2.5),
        ("       a       b\n   1.000   2.000\n1234.5675678.125\n", "b", 5678.125),
        ('"Time [s]","Lift [N]"\n1,2\n3,4\n', "Lift", 4),
        ("Zeit;Kraft\ns;kN\n1,0;2,5\n", "Kraft", 2.5),
        ("| case | cl |\n|---|---|\n| a | 1 |\n| b | 2 |\n", "cl", 2),
        ("t cl\n1 5\nWarning: bounding k\n2 6\n\nt other\n3 7\n", "cl", 6),
        ("t cl\n1 nan\n2 6\n", "cl", 6),
        ("ratio,cl\n1,5\n#DIV/0!,6\n", "cl", 6),
        ("t ratio cl\n1 2 5\n2 #NUM! 6 # the end\n", "cl", 6),
        ("#NUM cl\n1 5\n#Done!\n", "cl", 5),
    ],
)
def test_a_column_is_read_from_the_last_row(read, text, column, value):
    assert read(text, column=column) == value


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        (POLAR, "CD", "the table has no rows"),
        (FORCES, "moment", "Use one of: moment_x, moment_y, moment_z"),
        (FORCES[:-8], "moment_x", "cut off"),
        ("t cl cd\n1 2 3\n2 4\n", "cl", "cut off"),
        ("t cl\n1 0.1234\n2 0.1235\n3 0.1", "cl", "cut off"),
        ("t cl\n1 5\n2 nan\n", "cl", "not a finite number"),
        ("t cl\n1 5\n2 ******\n", "cl", "not a finite number"),
        ("cl,t\n5,1\n#DIV/0!,2\n", "cl", "not a finite number"),
        ("cl\n5\n#VALUE!\n", "cl", "not a finite number"),
        ("t cl\n1 5\n2 #N/A\n", "cl", "not a finite number"),
        ("t cl cl\n1 2 3\n", "cl", "columns 2 and 3 are both"),
        ("t lift\n1 2\n", "lyft", "Did you mean 'lift'"),
        ("t lift\n1 2\n", 3, "the table has 2 columns"),
    ],
)
def test_a_table_without_a_sound_last_value_fails(read, text, column, words):
    with pytest.raises(Failed, match=words):
        read(text, column=column)


def test_numbered_folders_are_in_numeric_order_and_a_restart_comes_last(tmp_path):
    names = ["0/f.dat", "1e-05/f.dat", "0.25/f.dat", "0.5/f.dat", "200/f.dat", "1000/f.dat", "1000/f_0.dat"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert RunFiles(tmp_path).matching("*/f*.dat") == names


NUMBERS = st.floats(-1e30, 1e30).filter(lambda x: x == 0 or abs(x) > 1e-30)


@SEEDED
@given(
    rows=st.integers(2, 5).flatmap(
        lambda n: st.lists(st.lists(NUMBERS, min_size=n, max_size=n), min_size=1, max_size=6)
    ),
    layout=st.sampled_from([" ", "\t", ",", ", ", ";", " | ", "   "]),
    style=st.sampled_from(["{!r}", "{:.6e}", "{:14.6E}", "{:g}", "{:+.3f}"]),
    comment=st.sampled_from(["", "# ", "% ", "#"]),
    before=st.sampled_from(["", "Solver 2.1, run of 3 May\n\n", "# Re = 1e6\n"]),
    after=st.sampled_from(["", "\nEnd\n", "Elapsed time: 3 s\n"]),
)
def test_any_written_table_reads_back(rows, layout, style, comment, before, after):
    names = ["time", "Cl", "Cd", "p_max", "T"][: len(rows[0])]
    body = "".join(layout.join(map(style.format, row)) + "\n" for row in rows)
    lines = f"{before}{comment}{layout.join(names)}\n{body}{after}".splitlines(keepends=True)
    for i, name in enumerate(names):
        table, index = tables.find_column(lines, name)
        assert list(map(read_number, table.column(index))) == [float(style.format(row[i])) for row in rows]


@SEEDED
@given(st.lists(st.sampled_from([*'0123456789.-e(), \t;|#*"\n', "cl", "\n1 2\n", "t cl\n", "---", "nan"]), max_size=40))
def test_no_text_breaks_the_table_reader(pieces):
    text = "".join(pieces)
    for column in ("cl", "cl_x", 2):
        try:
            table, index = tables.find_column(text.splitlines(keepends=True), column)
            cell = table.last(index)
        except Failed as failure:
            assert str(failure)  # noqa: PT017
        else:
            assert cell.replace('"', "") in text.replace('"', "")


@SEEDED
@given(st.text("0123456789.,+-eEdD' _#*\u2212", max_size=12))
def test_a_number_that_python_reads_is_read_alike_or_not_at_all(text):
    number = read_number(text)
    if "_" in text:
        assert number is None
    elif text.strip() and set(text) <= set("0123456789.") and text.count(".") < 2 and text != ".":
        assert number == float(text)
    else:
        assert number is None or not math.isnan(number)
