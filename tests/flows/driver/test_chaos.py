import json
import subprocess
import sys
from pathlib import Path

import pytest

CHAOS = Path(__file__).parents[3] / "benchmarks" / "chaos.py"


@pytest.mark.slow
def test_a_short_chaos_run_loses_nothing_and_repeats_nothing(tmp_path):
    command = [sys.executable, CHAOS, "--kills", "8", "--folder", tmp_path]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    report = json.loads(ran.stdout)
    assert report.pop("kills") == 8
    assert report.pop("launches") >= report.pop("rows") > 8
    assert set(report.values()) == {0}, report
