import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_core.base.errors import InputError
from surrogate_flows.system import encodings
from surrogate_flows.system.encodings import decode, parse_number, read_text

SAMPLE = "höhe = 1.5\nmaß = 2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, end):
    assert decode(SAMPLE.replace("\n", end).encode(encoding), "file") == SAMPLE


@pytest.mark.parametrize(("word", "page"), [("масса", "cp1251"), ("długość", "cp1250"), ("質量", "cp932")])
def test_the_expected_words_tell_the_code_page(word, page):
    assert decode(f"x,{word}".encode(page), "file", [word]) == f"x,{word}"


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file():
    assert decode(SAMPLE.encode() + b"caf\xe9", "file").startswith(SAMPLE)


def test_a_file_that_breaks_its_own_mark_is_refused():
    with pytest.raises(InputError, match="starts as UTF-16"):
        decode(SAMPLE.encode("utf-16")[:-1], "file")


def test_missing_files_folders_and_huge_files_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(encodings, "FILE_BYTES", 4)
    (tmp_path / "big").write_text("12345")
    for path, words in ((tmp_path / "gone", "no such file"), (tmp_path, "folder"), (tmp_path / "big", "larger than")):
        with pytest.raises(InputError, match=words):
            read_text(path)


@pytest.mark.parametrize(
    ("spelling", "value"),
    [
        ("1.5D+03", 1500),
        ("1.5+103", 1.5e103),
        ("-.5d-1", -0.05),
        ("\u22122", -2),
        (" +3. ", 3),
        ("-Infinity", -math.inf),
    ],
)
def test_numbers_are_read_as_programs_write_them(spelling, value):
    assert parse_number(spelling) == value


@pytest.mark.parametrize("spelling", ["NaN", "-nan(ind)", "-1.#IND00"])
def test_the_spellings_of_nan_are_nan(spelling):
    assert math.isnan(parse_number(spelling))


@pytest.mark.parametrize("spelling", ["", "1_000", "1,5", "10-100", "1.5-2", "1e", "10²", "0x1F", "*****"])
def test_what_only_looks_like_a_number_is_none(spelling):
    assert parse_number(spelling) is None


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False))
def test_any_float_reads_back_from_python_and_fortran_spelling(value):
    assert parse_number(repr(value)) == parse_number(f"{value:.17E}".replace("E", "D")) == value
