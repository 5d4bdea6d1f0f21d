"""Finished runs are kept on disk, so that no benchmark computes one twice."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any


def kept(path: Path, compute: Callable[[], Any]) -> Any:
    """The JSON in `path`, which `compute` gives if the file is not there yet."""
    if not path.exists():
        result = compute()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(result))
    return json.loads(path.read_text())
