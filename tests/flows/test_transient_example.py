"""The example of a calibration, on the real ngspice."""

import json

import httpx
import pytest

TRUE = {"coil": 22, "capacitor": 4.7, "esr": 6}


def test_the_intervals_hold_the_values_that_made_the_data(surrogate, need, prefect_api):
    need("ngspice")
    surrogate("new", "ring", "--example", "transient")
    assert "Calibrated parameters:" in surrogate("run", "ring", "--workers", 1, "--budget", 14).stdout
    found = json.loads(surrogate("status", "ring", "--json").stdout)["calibration"]
    for name, value in TRUE.items():
        low, high = found["parameters"][name]["interval"]
        assert 0.75 * value < low < value < high < 1.25 * value
    assert found["outputs"]["voltage"]["noise"] == pytest.approx(0.01, rel=0.15)
    assert found["notes"] == []
    artifact = httpx.get(f"{prefect_api}/artifacts/ring-calibration/latest", timeout=60).json()
    assert f"|coil|{found['parameters']['coil']['value']:.3g} µH|" in artifact["data"]
