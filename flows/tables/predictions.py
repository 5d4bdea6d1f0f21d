"""Models to and from a file, and their predictions as a table."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surrogate_core.base.arrays import Floats
from surrogate_core.base.errors import InputError
from surrogate_core.data.columns import design_columns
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


def predictions(models: Models, designs: Sequence[Mapping[str, Any]], curves: bool = True) -> dict[str, list[Any]]:
    """The variables, then `NAME_mean` and `NAME_std` for each output, and `NAME_run_std` for one that scatters.

    With curves, each design has a line for each of their points, and their abscissa is a column. Its numbers stand on
    every line. Curves that differ in their points get lines of their own, where the others' cells are empty.
    """
    _tell_caveats(models)
    models = models if curves else replace(models, curves={})
    noise = models.noise | {name: model.noise for name, model in models.curves.items()}
    runs = models.predict(designs, of="run") if any(noise.values()) else {}
    abscissae, stretches = _lines(models)
    lines = max((stretch.stop for stretch in stretches.values()), default=1)
    table = {
        name: [cell for cell in cells for _ in range(lines)]
        for name, cells in design_columns(models.problem, designs).items()
    }
    table |= {over: places.tolist() * len(designs) for over, places in abscissae.items()}
    for name, (mean, std) in models.predict(designs).items():
        if name not in noise:
            continue
        columns = {f"{name}_mean": mean, f"{name}_std": std} | (
            {f"{name}_run_std": runs[name][1]} if noise[name] else {}
        )
        for title, values in columns.items():
            if title in table:
                raise InputError(
                    title, "another column has this name, which a prediction needs", "Predict from Python."
                )
            cells = np.full((len(designs), lines), np.nan)
            cells[:, stretches.get(name, slice(None))] = values if name in stretches else values[:, None]
            table[title] = cells.ravel().tolist()
    for name, size in noise.items():
        if size:
            say(
                f"{name} scatters by about {size:.2g}. {name}_std is that of its mean, and {name}_run_std of a new run."
            )
    return table


def _lines(models: Models) -> tuple[dict[str, Floats], dict[str, slice]]:
    """The lines of one design: the column of each abscissa, and the stretch of them that each curve has."""
    found: dict[tuple[str, bytes], slice] = {}
    stretches, total = {}, 0
    for name, model in models.curves.items():
        key = models.problem.curves[name], model.abscissae.tobytes()
        stretches[name] = found.setdefault(key, slice(total, total + len(model.abscissae)))
        total = max(total, stretches[name].stop)
    columns = {over: np.full(total, np.nan) for over, _ in found}
    for name, stretch in stretches.items():
        columns[models.problem.curves[name]][stretch] = models.curves[name].abscissae
    return columns, stretches


def _tell_caveats(models: Models) -> None:
    for caveat in models.caveats:
        say(caveat)
