import datetime
import json

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from surrogate_core import InputError, Problem
from surrogate_core.base import limits
from surrogate_flows.tables import workbook
from surrogate_flows.tables.reader import read_table

PROBLEM = Problem.from_dict(
    {
        "variables": {
            "wall_height": {"lower": 10, "upper": 80},
            "ribs": {"lower": 2, "upper": 12, "type": "integer"},
            "alloy": {"choices": ["7075", "Stähl"]},
            "load": {"value": 900.0},
        },
        "outputs": {"mass": {"goal": "minimize"}},
    }
)
HEADER = ["wall_height", "ribs", "alloy", "mass"]
ROWS = [[12.5, 3, "7075", 1500.0], [40.25, 7, "Stähl", -0.125]]
CLEAN = "wall_height,ribs,alloy,mass\n12.5,3,7075,1500\n40.25,7,Stähl,-0.125\n"
FRAME = pd.DataFrame(ROWS, columns=HEADER)
QUICK = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


@pytest.fixture
def read(tmp_path):
    def read(content, problem=PROBLEM, purpose="import", **options):
        path = tmp_path / "runs"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, problem, purpose, **options)

    return read


def values(table):
    return [[(entry.x | entry.outputs)[name] for name in HEADER] for entry in table.entries]


def book(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "German Excel": ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "quoted decimal commas": 'wall_height,ribs,alloy,mass\n"12,5",3,7075,1500\n"40,25",7,Stähl,"-0,125"',
    "thousands": CLEAN.replace("1500", '"1,500"'),
    "German thousands": "wall_height;ribs;alloy;mass\n12,5;3;7075;1.500,0\n40,25;7;Stähl;-0,125",
    "title": 'Runs of the 12" bracket; mass, in kg\n"draft\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": "# " + CLEAN.replace("\n", "\n# checked\n"),
    "other columns": 'MASS, Note, Alloy, Ribs, Wall Height, load\n1500, "a, b", 7075, 3.0, 12.5, 900\n'
    "-.125,,STÄHL,7,40.25,",
    "units in titles": CLEAN.replace("mass", "Mass [kg]"),
    "row of units": CLEAN.replace("mass\n", "mass\nmm,,,kg\n"),
    "Fortran": CLEAN.replace("1500", "1.5D+03").replace("-0.125", "\u22121.25d-1"),
    "joined files": CLEAN.replace("1500\n", "1500\n\ufeff" + ",".join(HEADER) + "\n"),
    "Markdown": "|" + CLEAN.replace(",", " | ").replace("mass\n", "mass\n---|---|---|---\n").replace("\n", "|\n|"),
    "Dakota": "%eval_id interface wall_height  ribs alloy  mass  \n1  NO_ID  12.5  3  7075  1500  \n"
    "2  NO_ID  40.25  7  Stähl  -0.125  \n",
    "NumPy": "# " + CLEAN.replace(",", " "),
    "JSON lines": FRAME.to_json(orient="records", lines=True),
    "JSON lists": json.dumps(FRAME.to_dict("list")),
    "JSON nested": json.dumps(
        {"runs": [{"x": dict(zip(HEADER[:3], r, strict=False)), "y": {"mass": r[3]}} for r in ROWS]}
    ),
    **{f"pandas {way}": FRAME.to_json(orient=way) for way in ("records", "columns", "split", "index", "table")},
    "workbook": book(["Runs"], [], [None, *HEADER], [None, 12.5, 3, 7075, "1500"], [], [None, *ROWS[1]]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    table = read(SAVED[way])
    assert values(table) == ROWS
    assert [(entry.x["load"], type(entry.x["ribs"]), entry.status) for entry in table.entries] == [
        (900, int, "done")
    ] * 2


REFUSED = {
    "": "the file is empty",
    b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR": "not a text file",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "old or a password-protected workbook",
    b"PK\x03\x04 cut short": "not an xlsx workbook",
    CLEAN.replace("mass", "weight"): "no column for 'mass'; the header has .*'weight'",
    CLEAN.replace("mass", "Mass,MASS"): r"columns 4 \('Mass'\) and 5 \('MASS'\)",
    CLEAN.replace("40.25", "40,25"): "line 3: it has 5 cells and the header has 4",
    CLEAN.replace("40.25", "about 40"): "line 3: wall_height is 'about 40', which is not a number",
    CLEAN.replace("12.5,3,7075,1500", "1O.5,3,7075,15OO"): "line 2: wall_height",
    CLEAN.replace("12.5", ""): "line 2: wall_height is empty",
    CLEAN.replace("12.5", "nan"): "line 2: wall_height .* finite",
    CLEAN.replace(",3,", ",3.5,"): "line 2: ribs .*3.5.* whole",
    CLEAN.replace("Stähl", "wood"): "line 3: alloy is 'wood', which is not one of",
    CLEAN.replace("1500", "1500 kg"): "line 2: mass is '1500 kg'",
    CLEAN.replace("mass\n", "mass,note\n").replace("1500", '1500,"open'): "line 2: a quote is opened",
    CLEAN.replace("mass", "mass,load").replace("1500", "1500,800"): "line 2: load .* fixes it at 900",
    "wall_height;ribs;alloy;mass\n12;3;7075;1.500": "could be 1.5 or 1500; say which with --decimal",
    "wall_height\tribs\talloy\tmass\n12.5\t3\t7075\t1,500": "could be 1.5 or 1500",
    "wall_height,ribs,alloy,mass,cost\n12,3,7075,1,50\n12,3,7075,50": "line 3: it has 4 cells",
    "wall_height ribs alloy mass\n12.5 3 7075": "line 2: it has 3 cells",
    '[{"mass": 1, "mass": 2}]': "'mass' stands twice",
    '[\n{"mass": 1,}]': "line 2: this is not JSON",
    "[" * 100_000: "brackets",
}


@pytest.mark.parametrize("content", REFUSED, ids=range(len(REFUSED)))
def test_a_bad_or_ambiguous_table_is_refused_with_its_cause(read, content):
    with pytest.raises(InputError, match=REFUSED[content]):
        read(content)


def test_every_bad_row_is_listed_with_its_line_in_the_file(read):
    with pytest.raises(InputError) as error:
        read('Title\n\nwall_height,ribs,alloy,mass,note\n12,3,7075,1,"two\nlines"\nx,3,7075,1\n\n12,y,7075,1\n')
    assert "line 6: wall_height" in str(error.value)
    assert "line 8: ribs" in str(error.value)


@pytest.mark.parametrize(("decimal", "mass"), [("point", 1.5), ("comma", 1500)])
def test_the_user_settles_an_ambiguous_decimal_mark(read, decimal, mass):
    assert read("wall_height;ribs;alloy;mass\n12;3;7075;1.500", decimal=decimal).entries[0].outputs == {"mass": mass}


@pytest.mark.parametrize("cell", ["nan", "-inf", "failed", "#DIV/0!", "N/A"])
def test_a_result_that_is_no_number_is_a_failed_run(read, cell):
    entry = read(CLEAN.replace("1500", cell)).entries[0]
    assert (entry.status, entry.outputs) == ("failed", {})
    assert cell in entry.message


def test_names_that_differ_only_in_case_keep_their_own_columns(read):
    problem = Problem.from_dict({"variables": {n: {"lower": 0, "upper": 9} for n in "tT"}, "outputs": {"f": {}}})
    assert read("T,t,F\n1,2,3", problem).entries[0].x == {"t": 2, "T": 1}


def test_a_single_column_may_have_decimal_commas(read):
    problem = Problem.from_dict({"variables": {"x": {"lower": 0, "upper": 9}}, "outputs": {"f": {}}})
    assert [entry.x["x"] for entry in read("x\n1,5\n2", problem, "predict").entries] == [1.5, 2]


def test_levels_and_bounds_that_lost_their_last_digits_are_still_themselves(read):
    variables = {"a": {"values": [1 / 3, 1.0]}, "b": {"lower": 0, "upper": 2 / 3}, "on": {"choices": [True, False]}}
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {}}})
    assert read("a,b,on,f\n0.3333333333,0.6666666667,TRUE,1", problem).entries[0].x == {
        "a": 1 / 3,
        "b": 2 / 3,
        "on": True,
    }


def test_a_workbook_names_unsaved_formulas_and_numbers_turned_into_dates(read):
    with pytest.raises(InputError, match=r"(?s)row 2: mass is a formula .*row 3: wall_height .* date"):
        read(book(HEADER, [12.5, 3, "7075", "=A2*2"], [datetime.date(2024, 5, 12), 3, "7075", 1]))


def test_the_sheet_that_fits_is_found_and_two_that_fit_need_a_choice(read):
    sheets = book(["Notes"])
    for title, rows in (("May", ROWS), ("June", ROWS[:1])):
        sheet = sheets.create_sheet(title)
        for row in (HEADER, *rows):
            sheet.append(row)
    with pytest.raises(InputError, match="'May', 'June' all fit"):
        read(sheets)
    assert values(read(sheets, sheet="June")) == ROWS[:1]
    sheets["June"].sheet_state = "hidden"
    assert values(read(sheets)) == ROWS


def test_tables_past_the_limits_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 1)
    monkeypatch.setattr(workbook, "UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="more than 1 rows"):
        read(CLEAN)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(book(HEADER))


@QUICK
@given(
    masses=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4),
    order=st.permutations(range(5)),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    case=st.sampled_from([str, str.upper, str.title]),
    title=st.sampled_from(["", "Results, May; mass\n"]),
)
def test_any_mix_of_dialects_gives_the_same_values(read, masses, order, dialect, encoding, end, case, title):
    rows = [[12.5, 3, "Stähl", mass] for mass in masses]
    lines = [[*map(case, HEADER), "note"], *([str(cell).replace(".", dialect[1]) for cell in (*r, "ok")] for r in rows)]
    text = title + end.join(dialect[0].join(line[i] for i in order) for line in lines)
    assert values(read(text.encode(encoding))) == rows


@settings(QUICK, max_examples=400)
@given(
    way=st.sampled_from([way for way, content in SAVED.items() if isinstance(content, str)]),
    at=st.integers(0, 150),
    cut=st.integers(0, 5),
    junk=st.binary(max_size=4) | st.text('",;\n\t []{}:#-.0e', max_size=4).map(str.encode),
)
@pytest.mark.slow
def test_a_damaged_table_gives_checked_rows_or_a_message(read, way, at, cut, junk):
    data = SAVED[way].encode()
    try:
        entries = read(data[:at] + junk + data[at + cut :]).entries
    except InputError as error:
        entries, remedy = [], error.remedy
        assert remedy
    assert all(PROBLEM.space.read(entry.x) == entry.x for entry in entries)
