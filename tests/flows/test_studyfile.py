import codecs

import pytest

from surrogate_core import InputError
from surrogate_flows.studyfile import load

TEXT = """\
budget = 80
rules = ["höhe <= 6 * thickness"]

[variables]
"höhe"    = { lower = 10, upper = 80 }
thickness = { values = [1.5, 2.0, 3.0, 5.0] }

[outputs]
mass = { goal = "minimize" }

[strategy]
mode = "batch"
"""


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8", mark=b""):
        (tmp_path / "bracket.toml").write_bytes(mark + text.encode(encoding))
        return tmp_path / "bracket.toml"

    return write


def test_defaults_come_from_the_files_name_and_place(write, tmp_path):
    study = load(write(TEXT))
    assert (study.name, study.seed, study.strategy, study.mode) == ("bracket", 0, {"name": "auto"}, "batch")
    assert study.store() == str(tmp_path / "bracket.zarr")
    assert load(write(TEXT), budget=5).budget == 5


@pytest.mark.parametrize(
    ("encoding", "mark", "line_end"),
    [("utf-8", codecs.BOM_UTF8, "\r\n"), ("utf-16", b"", "\r\n"), ("cp1252", b"", "\n"), ("utf-8", b"", "\r")],
)
def test_a_file_means_the_same_however_it_was_saved(write, encoding, mark, line_end):
    clean = load(write(TEXT)).settings()
    assert load(write(TEXT.replace("\n", line_end), encoding, mark)).settings() == clean


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("budget", "budgt", 1, "Did you mean 'budget'?"),
        ("80\n", "0\n", 1, "1 or more"),
        ("6 * thickness", "6 * thikness", 2, "Did you mean 'thickness'?"),
        ("6 * thickness", "-1", 2, "höhe <= -1"),
        ("upper = 80", "upper = 10", 5, "value = 10"),
        ("upper = 80", "upper = 8.0D1", 5, "Write numbers like"),
        ("lower = 10", "lower = 10,5", 5, "Write numbers like"),
        ("lower = 10", "lower =\u00a010", 5, "no-break"),
        ("values", "vaules", 6, "Did you mean 'values'?"),
        ('"minimize"', "\u201cminimize\u201d", 9, "straight quotes"),
        ('"minimize" }', '"minimize", noisy = True }', 9, "lower case"),
        ('mode = "batch"', 'mode = "bach"', 12, "Did you mean 'batch'?"),
        ('mode = "batch"', 'rules = ["a <= b"]', 12, "above the first table"),
        ("[strategy]", "[strategie]", 11, "Did you mean 'strategy'?"),
        ("budget = 80", 'budget = 80\nname = "../x"', 2, "without slashes"),
    ],
)
def test_a_mistake_is_reported_with_its_line_and_remedy(write, old, new, line, words):
    path = write(TEXT.replace(old, new, 1))
    with pytest.raises(InputError) as error:
        load(path)
    assert str(error.value).startswith(f"{path}:{line}:")
    assert words in str(error.value)


def test_a_stray_byte_is_refused_unless_it_is_in_a_comment(write):
    assert load(write(TEXT, mark=b"# caf\xe9\n")).budget == 80
    with pytest.raises(InputError, match=r"bracket.toml:1: .*encoding"):
        load(write(TEXT, mark=b'name = "caf\xe9"\n'))


def test_endless_brackets_are_refused(write):
    with pytest.raises(InputError, match="nested"):
        load(write("a = " + "[" * 100_000))
