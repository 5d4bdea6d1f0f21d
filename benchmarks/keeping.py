"""Finished runs are kept on disk, so that no benchmark computes one twice."""

import hashlib
import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import surrogate_core

RESULTS = Path(__file__).parent / "results"


def kept(path: Path, compute: Callable[[], Any]) -> Any:
    """The JSON in `path`, which `compute` gives if the file is not there yet. Processes may share the folder."""
    if not path.exists():
        text = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(text)
        draft.replace(path)
    return json.loads(path.read_text())


@cache
def core_hash() -> str:
    """Changes whenever the source of the imported core does."""
    sources = sorted(Path(surrogate_core.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def own_path(label: str, name: str) -> Path:
    """Where one of this project's results is kept."""
    return RESULTS / "own" / label / f"{name}.json"


def kept_under(label: str | None, name: str, compute: Callable[[], Any]) -> Any:
    """One of this project's results, not kept if there is no label. Only the core that began a label adds to it."""
    if label is None:
        return compute()
    path = own_path(label, name)
    if not path.exists() and kept(own_path(label, "core"), core_hash) != core_hash():
        raise LookupError(f"The label {label!r} belongs to another version of the core, and lacks {name}.")
    return kept(path, compute)
