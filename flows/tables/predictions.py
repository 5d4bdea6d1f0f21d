"""Models to and from a file, and their predictions as a table."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from surrogate_core.base.errors import InputError
from surrogate_core.surrogates.models import Models

from ..system.encodings import read_text
from .records import parse_json


def models_json(models: Models) -> bytes:
    return json.dumps(models.to_dict(), separators=(",", ":")).encode() + b"\n"


def read_models(path: Path) -> Models:
    """The models in a file that `surrogate export --models` wrote."""
    text = read_text(path)
    values = parse_json(text, str(path)) if text.lstrip().startswith("{") else [{}]
    try:
        return Models.from_dict(values[0])
    except InputError as error:
        raise InputError(f"{path}: {error.place}", error.problem, error.remedy) from None


def predictions(models: Models, designs: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The variables, then `NAME_mean` and `NAME_std` for each output."""
    table = {name: [x[name] for x in designs] for name in models.problem.space.names}
    for name, moments in models.predict(designs).items():
        for title, values in zip((f"{name}_mean", f"{name}_std"), moments, strict=True):
            if title in table:
                raise InputError(title, "a variable has this name, which a prediction needs", "Predict from Python.")
            table[title] = values.tolist()
    return table
