"""The data that curves are to match, in files beside the arrays' metadata, which every commit writes again."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from .files import Files

_KEY = re.compile(r"eval_log/data/[0-9a-f]{32}\.json")


def set_aside(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The settings with a file's key in place of each curve's data, and those files."""
    outputs, contents = dict(settings["problem"]["outputs"]), {}
    for name, entry in outputs.items():
        if isinstance(entry.get("data"), Mapping):
            data = json.dumps(entry["data"]).encode()
            contents[key := _key(data)] = data
            outputs[name] = entry | {"data": key}
    return _with_outputs(settings, outputs), contents


def put_back(settings: Mapping[str, Any], files: Files) -> dict[str, Any]:
    """The settings that `set_aside` was given. Raises `ValueError` if a file is damaged."""
    outputs = dict(settings["problem"]["outputs"])
    for name, entry in outputs.items():
        if isinstance(key := entry.get("data"), str):
            if not _KEY.fullmatch(key) or _key(data := files.read(key) or b"") != key:
                raise ValueError(f"{key} is damaged")
            outputs[name] = entry | {"data": json.loads(data)}
    return _with_outputs(settings, outputs)


def _key(data: bytes) -> str:
    """A file is named by its content, so new data never replaces the file that the stored metadata still names."""
    return f"eval_log/data/{hashlib.sha256(data).hexdigest()[:32]}.json"


def _with_outputs(settings: Mapping[str, Any], outputs: dict[str, Any]) -> dict[str, Any]:
    return {**settings, "problem": settings["problem"] | {"outputs": outputs}}
