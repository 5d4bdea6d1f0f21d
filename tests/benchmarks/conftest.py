"""The benchmarks are scripts that import their neighbours, so their folder goes on the path."""

import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))


@pytest.fixture(autouse=True)
def _results(tmp_path, monkeypatch):
    for module in ("keeping", "peers", "problems.truth"):
        monkeypatch.setattr(f"{module}.RESULTS", tmp_path)
