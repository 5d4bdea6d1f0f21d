import json
import subprocess
import sys
from pathlib import Path

CHAOS = Path(__file__).parents[3] / "benchmarks" / "chaos.py"


def test_a_short_chaos_run_loses_nothing_and_repeats_nothing(tmp_path, need):
    need("ip")
    command = [sys.executable, CHAOS, "--faults", "11", "--folder", tmp_path]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    report = json.loads(ran.stdout)
    assert report.pop("faults") == 11
    assert report.pop("launches") >= report.pop("rows") > 8
    del report["workers that Dask ended"]
    assert set(report.values()) == {0}, report
