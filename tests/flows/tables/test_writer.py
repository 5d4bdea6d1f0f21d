import csv
import io
import json

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from surrogate_core import InputError, Problem
from surrogate_core.data.columns import columns
from surrogate_core.data.history import Row
from surrogate_flows.tables.formulas import guard, unguard
from surrogate_flows.tables.reader import read_table
from surrogate_flows.tables.writer import FORMATS, deliver, write_table

QUICK = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
TRICKY = st.text("=+-@'\" ;,\t\n#%aAé1.", max_size=6)
FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize("format", FORMATS)
@settings(QUICK, max_examples=60)
@given(
    name=TRICKY.filter(lambda text: text and text == text.strip() and text.isprintable() and text[0] != "."),
    labels=st.lists(TRICKY, min_size=2, max_size=3, unique=True),
    x=FLOATS,
    y=FLOATS,
    message=TRICKY,
)
@pytest.mark.slow
def test_an_exported_table_reads_back_to_the_same_values(tmp_path, format, name, labels, x, y, message):
    variables = {name: {"choices": labels}, "x": {"lower": 0, "upper": 1}}
    problem = Problem.from_dict({"variables": variables, "outputs": {"y": {}}})
    rows = [Row(i, {name: label, "x": x}, {"y": y}, "done", seconds=1.5, started=1e9) for i, label in enumerate(labels)]
    rows.append(Row(len(rows), rows[0].x, status="failed", message=f"{message}!"))
    write_table(columns(problem, rows), tmp_path / "table", format)
    entries = read_table(tmp_path / "table", problem, "tell").entries
    kept = ("id", "x", "outputs", "status", "message", "seconds")
    assert [[getattr(e, key) for key in kept] for e in entries] == [[getattr(r, key) for key in kept] for r in rows]


@QUICK
@given(TRICKY)
def test_no_cell_starts_a_formula_whichever_delimiter_the_spreadsheet_assumes(text):
    assert unguard(guard(text)) == text
    written = FORMATS["csv"]({"id": [1], text + "x": [text]}).decode()
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written), delimiter=delimiter) for cell in row]
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


def test_negative_numbers_stay_numbers_and_missing_ones_are_empty():
    table = {"a": [-1.5], "b": [float("nan")], "c": ["-x"]}
    assert FORMATS["csv"](table) == b"a,b,c\n-1.5,,'-x\n"
    assert json.loads(FORMATS["json"](table)) == [{"a": -1.5, "b": None, "c": "-x"}]


def test_a_workbook_holds_text_as_text():
    sheet = openpyxl.load_workbook(io.BytesIO(FORMATS["xlsx"]({"=name": ["=1+1\x1b"]}))).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [("=name", "s"), ("=1+1\\x1b", "s")]


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        deliver(b"", tmp_path / "missing" / "table.csv")
