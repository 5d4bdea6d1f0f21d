"""Models to and from a file, and their predictions as a table."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from surrogate_core.base.errors import InputError
from surrogate_core.surrogates.models import Models

from ..system.encodings import read_text
from ..system.terminal import say
from .records import parse_json


def models_json(models: Models) -> bytes:
    _tell_caveats(models)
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
    """The variables, then `NAME_mean` and `NAME_std` for each output, and `NAME_run_std` for one that scatters."""
    table, noise = {name: [x[name] for x in designs] for name in models.problem.space.names}, models.noise
    runs = models.predict(designs, of="run") if any(noise.values()) else {}
    for name, (mean, std) in models.predict(designs).items():
        columns = {f"{name}_mean": mean, f"{name}_std": std} | (
            {f"{name}_run_std": runs[name][1]} if noise[name] else {}
        )
        for title, values in columns.items():
            if title in table:
                raise InputError(
                    title, "another column has this name, which a prediction needs", "Predict from Python."
                )
            table[title] = values.tolist()
    _tell_caveats(models)
    for name, size in noise.items():
        if size:
            say(
                f"{name} scatters by about {size:.2g}. {name}_std is that of its mean, and {name}_run_std of a new run."
            )
    return table


def _tell_caveats(models: Models) -> None:
    for caveat in models.caveats:
        say(caveat)
