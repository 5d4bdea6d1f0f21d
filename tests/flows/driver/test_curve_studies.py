"""A study of a program that gives a curve, as a user runs and edits it."""

import pytest

from surrogate_core.base.curve import Curve
from surrogate_flows import open_study

pytestmark = pytest.mark.slow

STUDY = """
budget = {budget}
strategy = {{ name = "sobol" }}
cluster = {{ workers = 1 }}
variables = {{ a = {{ lower = 1, upper = 4 }} }}
simulator = {{ command = ["./solver", "{{{{ a }}}}"], keep = "failed" }}
[outputs]
v = {{ over = "t", file = "out", goal = "match", data = "measured.csv" }}
{more}
"""


def test_runs_that_fall_short_of_the_data_halt_the_study_and_count_once_the_data_is_cut(surrogate, tmp_path):
    (tmp_path / "solver").write_text(f'echo run >> "{tmp_path}/launches"; printf "t v w\\n0 0 $1\\n2 $1 0\\n" > out')
    (tmp_path / "measured.csv").write_text("t,v\n0,0\n1,1\n3,3\n")
    (tmp_path / "s.toml").write_text(STUDY.format(budget=20, more=""))
    said = surrogate("run", "s.toml", expect=1).stderr
    assert "The first 5 evaluations all failed in the same way" in said
    assert "the curve v runs from t = 0 to 2, but its data from 0 to 3" in " ".join(said.split())

    (tmp_path / "measured.csv").write_text("t,v\n0,0\n1,1\n2,2\n")
    (tmp_path / "s.toml").write_text(STUDY.format(budget=5, more='w = { over = "t", file = "out" }'))
    assert "Read w from 5 earlier runs" in surrogate("run", "s.toml").stderr
    rows = open_study(tmp_path / "s.zarr").rows
    assert len(rows) == len((tmp_path / "launches").read_text().split()) == 5
    for row in rows:
        assert row.status == "done"
        assert row.outputs == {"v": Curve.of([0, 2], [0, row.x["a"]]), "w": Curve.of([0, 2], [row.x["a"], 0])}
