"""Studies with uncertain inputs, through the command, on real workers."""

import csv
import io

import httpx
import numpy as np
import pytest
import xarray
from scipy.stats import norm

STUDY = """
budget = {budget}
[variables]
wall = {{ lower = 1, upper = 9{std} }}
load = {{ {load}, unit = "N" }}
[outputs]
mass = {{ formula = "2 * wall", goal = "minimize" }}
stress = {{ at_most = 250{risk} }}
[simulator]
python = "part.py:simulate"
"""


def ladder(c1, c3, c5, l2, l4):
    """The example's losses in dB, from its circuit equations."""
    s = 2j * np.pi * np.append(np.arange(1, 101, 3) * 1e4, 2e6)[:, None]
    voltage, current = 1.0, 1 / 50 + s * c5 * 1e-9
    for coil, capacitor in ((l4, c3), (l2, c1)):
        voltage = voltage + current * coil * (s * 1e-6 + 2 * np.pi / 100)
        current = current + voltage * s * capacitor * 1e-9
    loss = 20 * np.log10(abs(voltage + 50 * current) / 2)
    return loss[:-1].max(axis=0), loss[-1]


def test_the_ngspice_example_agrees_with_monte_carlo_on_its_equations(surrogate, need, prefect_api):
    need("ngspice")
    surrogate("new", "parts", "--example", "tolerances")
    said = surrogate("run", "parts", "--workers", 2, "--budget", 16).stdout
    assert "Some limit is broken with a probability of" in said
    found = surrogate.status("parts")["uncertainty"]
    z = np.random.default_rng(0).standard_normal((5, 200_000))
    z[4] = 0.5 * z[3] + 0.75**0.5 * z[4]
    passing, stopping = ladder(
        *(np.array([[5.1, 7.5, 5.1, 9.1, 9.1]]).T * (1 + z * np.array([[0.03] * 3 + [0.04] * 2]).T))
    )
    assert found["outputs"]["stop_loss"]["probability"] == pytest.approx(np.mean(stopping < 36), rel=0.25)
    assert found["outputs"]["pass_loss"]["mean"] == pytest.approx(passing.mean(), rel=0.05)
    artifact = httpx.get(f"{prefect_api}/artifacts/parts-uncertainty/latest", timeout=60).json()
    assert f"|any limit|{found['probability']:.3g}|" in artifact["data"]
    assert "only the luckiest" in surrogate("export", "parts", "--pareto", expect=2).stderr


def test_a_finished_study_goes_on_under_uncertainty_from_its_rows(surrogate, tmp_path):
    (tmp_path / "part.py").write_text("def simulate(x):\n    return {'stress': x['load'] / x['wall']}\n")
    (tmp_path / "s.toml").write_text(STUDY.format(budget=8, std="", load="value = 900", risk=""))
    surrogate("run", "s.toml", "--workers", 2)
    before = xarray.open_zarr(tmp_path / "s.zarr")["stress"].values
    load = 'distribution = "normal", mean = 900, std = 100'
    (tmp_path / "s.toml").write_text(STUDY.format(budget=22, std=", std = 0.1", load=load, risk=", risk = 1e-3"))
    assert "0.001: kept" in surrogate("run", "s.toml", "--workers", 2).stdout
    stored = xarray.open_zarr(tmp_path / "s.zarr")
    assert stored["stress"].values[:8].tolist() == before.tolist()
    assert (stored["load"].values[:8] == 900).all()
    (row,) = csv.DictReader(io.StringIO(surrogate("export", "s.zarr", "--recommended").stdout))
    risk = norm.sf((250 * float(row["wall"]) - 900) / np.hypot(100, 25))
    assert 0.7e-3 < risk <= 1e-3
    assert float(row["stress_risk"]) == pytest.approx(risk, rel=0.1)


def test_parts_that_scatter_beyond_the_bounds_are_run_on_resuming_and_told_without_a_warning(surrogate, tmp_path):
    (tmp_path / "part.py").write_text("def simulate(x):\n    return {'stress': x['load'] / x['wall']}\n")
    load = 'distribution = "normal", mean = 900, std = 100'
    study = STUDY.format(budget=11, std=", std = 0.1", load=load, risk=', risk = 1e-3, unit = "MPa"')
    (tmp_path / "s.toml").write_text(study.replace("lower = 1, upper = 9", "lower = 5.5, upper = 5.6"))
    parts = [(5.9, 590), (5, 500), (5.3, 1060), (5.7, 1140), (5.5, 900), (5.2, 1300)]
    (tmp_path / "part.csv").write_text("wall,load,stress\n" + "".join(f"{w},{f},{f / w}\n" for w, f in parts))
    assert "Outside" not in (told := surrogate("import", "s.toml", "part.csv")).stdout + told.stderr
    (tmp_path / "far.csv").write_text("wall,load,stress\n9,900,100\n")
    assert "Outside" in (told := surrogate("import", "s.toml", "far.csv")).stdout + told.stderr
    asked = csv.DictReader(io.StringIO(surrogate("ask", "s.toml", "-n", 4).stdout))
    assert any(not 5.5 <= float(row["wall"]) <= 5.6 for row in asked)
    surrogate("run", "s.toml", "--workers", 2)
    rows = list(csv.DictReader(io.StringIO(surrogate("export", "s.zarr").stdout)))
    assert {row["eval_status"] for row in rows} == {"done"}
    assert "stress_scatter [MPa]" in surrogate("export", "s.zarr", "--recommended").stdout
