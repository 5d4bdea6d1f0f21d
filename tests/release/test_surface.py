"""What release c1e332d and its successors offered is still there and unchanged. Additions pass."""

import json
import runpy
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())
PARTS = runpy.run_path(str(HERE / "surface.py"))["PARTS"]


def breaks(old: Any, new: Any, place: str = "") -> Iterator[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        yield from [f"{place} was {old} and is {new}"] * (old != new)
        return
    for key in old:
        yield from breaks(old[key], new[key], f"{place}/{key}") if key in new else [f"{place}/{key} is gone"]


@pytest.mark.parametrize("part", RELEASED)
def test_nothing_is_removed_or_changed(part: str) -> None:
    assert list(breaks(RELEASED[part], PARTS[part]())) == []


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3: None, False),
        (lambda a: None, True),
        (lambda a, b=2: None, True),
        (lambda a, c=2, b=1: None, True),
        (lambda a, *, b=1: None, True),
        (lambda a, b=1, *, c: None, True),
    ],
)
def test_only_a_change_that_breaks_a_caller_counts(function: Any, broken: bool) -> None:
    signature = PARTS["names"].__globals__["signature"]
    assert bool(list(breaks(signature(lambda a, b=1: None), signature(function)))) == broken


def test_the_package_runs_as_a_module() -> None:
    done = subprocess.run([sys.executable, "-m", "surrogate_flows", "--version"], capture_output=True, text=True)
    assert done.stdout.startswith("surrogate-flows "), done.stderr
