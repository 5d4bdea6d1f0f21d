"""The contributors' guide works as it is written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
STUDY = """
from surrogate_core import Problem, Study
from surrogate_core.problems import sasena3

study = Study(Problem.from_dict(sasena3.spec), 44, 1, {"name": "ego", "criterion": "gp-ucb", "initial": 10})
while rows := study.ask(2):
    for row in rows:
        study.tell(row.id, sasena3(row.x))
print(*{row.origin for row in study.rows[10:]}, study.best().outputs["f"] - sasena3.optimum)
"""


@pytest.mark.slow
def test_one_file_and_one_line_add_an_acquisition_function_that_optimises(tmp_path):
    file, line = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/contributing.md").read_text(), re.DOTALL)
    folder = shutil.copytree(ROOT / "surrogate_core", tmp_path / "surrogate_core") / "acquisition"
    (folder / "gp_ucb.py").write_text(file)
    table = folder / "__init__.py"
    table.write_text(table.read_text().replace("ACQUISITIONS = {\n", "ACQUISITIONS = {\n" + line))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    ran = subprocess.run([sys.executable, "-P", "-c", STUDY], env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    origin, gap = ran.stdout.split()
    assert origin == "gp-ucb"
    assert float(gap) < 0.2
