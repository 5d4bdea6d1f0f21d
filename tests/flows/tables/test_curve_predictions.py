import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from surrogate_core import Problem, Study
from surrogate_flows.cli import app
from surrogate_flows.tables.predictions import predictions

DESIGNS = [{"a": 0.25}, {"a": 0.75}]


@pytest.fixture(scope="module")
def models():
    outputs = {"v": {"over": "t"}, "i": {"over": "t"}, "gain": {"over": "f"}, "mass": {}}
    study = Study(Problem.from_dict({"variables": {"a": {"lower": 0, "upper": 1}}, "outputs": outputs}), 1)
    t, f = np.arange(3.0), np.array([10.0, 20.0])
    for a in np.linspace(0, 1, 9):
        study.add({"a": a}, {"t": t, "v": a * t, "i": a + t, "f": f, "gain": a * f, "mass": 2 * a})
    return study.models()


def test_the_command_writes_a_line_for_each_design_and_point(models, tmp_path):
    (file := tmp_path / "models.json").write_text(json.dumps(models.to_dict()))
    (designs := tmp_path / "designs.csv").write_text("a\n0.25\n0.75\n")
    result = CliRunner().invoke(app, ["predict", str(file), str(designs), "-o", str(tmp_path / "out.csv")])
    assert result.exit_code == 0, result.output
    lines = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(line["t"], line["f"]) for line in lines] == [
        ("0.0", ""),
        ("1.0", ""),
        ("2.0", ""),
        ("", "10.0"),
        ("", "20.0"),
    ] * 2
    for line in ({key: float(cell or "nan") for key, cell in line.items()} for line in lines):
        a, t = line["a"], line["t"]
        found = [line[f"{name}_mean"] for name in ("v", "i", "gain", "mass")]
        assert found == pytest.approx([a * t, a + t, a * line["f"], 2 * a], abs=1e-3, nan_ok=True)
        assert np.isnan(line["v_std"]) == np.isnan(t)


def test_a_column_of_the_abscissa_is_not_left_out_in_silence(models, tmp_path):
    (file := tmp_path / "models.json").write_text(json.dumps(models.to_dict()))
    (designs := tmp_path / "designs.csv").write_text("a,t\n0.25,1.5\n")
    result = CliRunner().invoke(app, ["predict", str(file), str(designs)])
    assert "Left out the column of t: each design gets its whole curve." in result.output


def test_without_the_curves_a_design_has_one_line(models):
    table = predictions(models, DESIGNS, curves=False)
    assert list(table) == ["a", "mass_mean", "mass_std"]
    assert table["mass_mean"] == pytest.approx([0.5, 1.5], abs=1e-3)
