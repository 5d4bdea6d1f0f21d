"""Outputs that a study has gained, read from what its earlier runs have left."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from surrogate_core.base.curve import Curve

from . import receipts
from .results.files import INPUTS, RunFiles
from .simulator import Simulator


def reread(
    simulator: Simulator,
    runs: Path,
    design_id: int,
    x: Mapping[str, Any],
    names: Sequence[str],
    *,
    started: float | None = None,
) -> tuple[dict[str, float | Curve], dict[str, str]]:
    """The values of the outputs `names` in a design's last attempt, and for the others why there is none.

    Nothing is run. A program's outputs are read from the kept folder and log, a Dakota driver's by their labels, and
    a Python function's from the numbers that it returned. The attempt counts only if its receipt is undamaged, comes
    from the study that `runs` is marked for, and holds this design.

    Args:
        simulator: As the study file has it now.
        runs: The study's folder `NAME.runs`.
        design_id: The row's id.
        x: The row's design. Variables that it shares by name with the receipt must have equal values, and the others
            are taken to be renamed, added or dropped. If no name is shared, one value at least must be.
        names: Outputs of `simulator`.
        started: The row's start time. If given, the receipt must be of that very evaluation.
    """
    try:
        outcome = _outcome(runs, design_id, x, started)
        folder = receipts.run_folder(runs, design_id)
        if not outcome.attempt:  # The receipt is older than this field, or is that of a worker with its own disk.
            number = 0 if (folder / receipts.REMOTE_LOG).exists() else receipts.last_attempt(folder)
        else:
            number = outcome.attempt
        attempt = receipts.attempt_folder(folder, number)
        files = RunFiles(attempt, {*simulator.inputs, *_leftovers(simulator, attempt)})
        reading = simulator.kind.reread(files, names, {**outcome.extras, **outcome.outputs})
    except (LookupError, OSError) as error:
        return {}, dict.fromkeys(names, str(error))
    faults = {name: reading.faults.get(name, f"the simulator has no output {name}") for name in names}
    if simulator.kind.arguments is not None and not attempt.is_dir():
        faults = dict.fromkeys(names, "the run's folder was not kept")
    return reading.values, {name: fault for name, fault in faults.items() if name not in reading.values}


def saved_gradients(
    runs: Path, design_id: int, x: Mapping[str, Any], started: float | None
) -> dict[str, dict[str, float]]:
    """The derivatives in the receipt of a row, which must fit it as in `reread`. Without one there are none."""
    try:
        return _outcome(runs, design_id, x, started).gradients
    except LookupError:
        return {}


def _outcome(runs: Path, id: int, x: Mapping[str, Any], started: float | None) -> receipts.Outcome:
    if (receipt := receipts.read(runs, id)) is None:
        raise LookupError("the run has no receipt")
    token, theirs, outcome = receipt
    ours = receipts.plain(x)
    shared = ours.keys() & theirs.keys()
    same = all(ours[name] == theirs[name] for name in shared) and any(v in theirs.values() for v in ours.values())
    marked = any(receipts.is_marked(runs, token[:end]) for end, c in enumerate(f"{token}-") if c == "-")
    if not (same and marked) or (started is not None and abs(started - outcome.started) > 1):
        raise LookupError("the run's folder is that of another evaluation")
    return outcome


def _leftovers(simulator: Simulator, attempt: Path) -> list[str]:
    """Old results that were copied in with the case, when no output was read from them yet, and never written over."""
    found = []
    for name, digest in simulator.left_out.items():
        with suppress(OSError):
            copied = (attempt / name).stat().st_mtime_ns <= (attempt / INPUTS).stat().st_mtime_ns
            if copied and hashlib.sha256((attempt / name).read_bytes()).hexdigest() == digest:
                found.append(name)
    return found
