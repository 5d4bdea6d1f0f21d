"""Where a study stands, as plain data: what `status`, the live display and Prefect all show."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from surrogate_core.analysis.baseline import is_result
from surrogate_core.analysis.recommendation import Recommendation
from surrogate_core.analysis.wording import cost_words
from surrogate_core.base.layout import listed
from surrogate_core.calibration.answer import Calibration
from surrogate_core.data.history import IMPORTED, Row
from surrogate_core.spec.inactive import marked
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.units import with_unit
from surrogate_core.study import Study

from . import Stored
from .baseline import Comparison
from .brief import for_json, in_words

TIME_IS_UP = "the study's time is up"
_NONE_YET = "no feasible design yet"
_PRODUCED = 8
"""Outputs of a failed run, or ids, that fit in a line or two."""
_NUMBER = re.compile(r"(?<![\w.])[-+]?(0x[0-9a-f]+|\d+\.?\d*(e[-+]?\d+)?)", re.IGNORECASE)


def summarise(stored: Stored, study: Study | None = None) -> dict[str, Any]:
    """What `status --json` prints."""
    study = stored.study() if study is None else study
    state, reason = state_of(stored, study)
    problem, several = study.problem, study.goal.several
    best, advice, compared = leaders(study), study.advice(), comparison(study)
    summary = {
        "name": stored.name,
        "store": stored.location,
        "state": state,
        "reason": reason,
        "strategy": study.strategy_name,
        "budget": study.budget,
        "counts": counts(study.rows),
        "iterations": len(study.iterations),
        "seconds": seconds_run(stored),
        "best": _design(problem, best[0]) if best and not several else None,
        "front": [_design(problem, row) for row in best] if several else None,
        "baseline": compared and compared.to_dict(),
        "units": {name: unit for name, unit in problem.units.items() if unit},
        "lacking": lacking(study),
        "recommended": advice.design and _recommended(problem, advice.design),
        "calibration": None if advice.calibration is None else advice.calibration.to_dict(),
        "uncertainty": None if advice.uncertainty is None else advice.uncertainty.to_dict(),
        "robust_front": [each.uncertainty.to_dict() for each in advice.front if each.uncertainty] or None,
        "noise": advice.noise,
        "advice": " ".join(filter(None, (advice.note, advice.promise if advice.design else ""))),
        "progress": figures(study.progress()),
        "history": [{"iteration": i.number, **figures(i.progress)} for i in study.iterations],
        "failures": failures(study.rows),
        "changes": [{key: change[key] for key in ("time", "rows", "what")} for change in stored.changes],
    }
    if problem.space.fidelity:
        summary["levels"] = [asdict(level) for level in study.levels()]
    if uses := study.gradients():
        summary["gradients"] = {name: asdict(use) for name, use in uses.items()}
    return dict(for_json(summary))


def state_of(stored: Stored, study: Study) -> tuple[str, str]:
    """`running`, `finished`, `paused`, `interrupted` or `stopped`, and why."""
    if stored.holder:
        return "running", f"held by {stored.holder}"
    if reason := finished(stored, study):
        return "finished", reason
    if not stored.runs:
        idle = "no design is pending" if study.iterations else "not run yet"
        return "paused", "waiting for results" if study.pending else idle
    run = stored.runs[-1]
    if "outcome" not in run:
        return "interrupted", "its driver was killed"
    return ("paused", "it was extended") if run["outcome"] == "finished" else (run["outcome"], run["reason"])


def finished(stored: Stored, study: Study) -> str | None:
    """Why there is nothing left to run, or None."""
    if study.stop.time is not None and seconds_run(stored) >= study.stop.time:
        return TIME_IS_UP
    run = stored.runs[-1] if stored.runs else {}
    if study.history.pending.any() or run.get("halted"):
        return None
    unchanged = run.get("rows") == len(stored.rows) and run.get("changes") == len(stored.changes)
    return study.stop_reason or (run["reason"] if unchanged and run.get("outcome") == "finished" else None)


def seconds_run(stored: Stored) -> float:
    return float(sum(run["seconds"] for run in stored.runs))


def counts(rows: Iterable[Row]) -> dict[str, int]:
    """Rows by status, and how many of them were imported."""
    tally: Counter[str] = Counter()
    for row in rows:
        tally[row.status] += 1
        tally[IMPORTED] += row.origin == IMPORTED
    return {key: tally[key] for key in ("done", "failed", "pending", IMPORTED)}


def leaders(study: Study) -> list[Row]:
    """The front, the best row or, with limits and no objective, a feasible row."""
    return [study.rows[i] for i in study.goal.answer(study.history).ids]


def comparison(study: Study) -> Comparison | None:
    """The answer against the baseline, if the study has one."""
    baseline = study.baseline()
    return None if baseline is None else Comparison(study.problem, baseline, leaders(study))


def lacking(study: Study) -> dict[str, int]:
    """For each output that some done rows of the last level lack, how many do."""
    problem, history = study.problem, study.history.finest
    missing = dict(zip(problem.output_names, np.isnan(history.y[history.succeeded]).sum(axis=0).tolist(), strict=True))
    for name in problem.curves:
        missing[name] = sum(name not in row.outputs for row in study.rows if is_result(problem, row))
    return {name: count for name, count in missing.items() if count}


def lacking_words(study: Study) -> str:
    """Sentences on the done rows that lack outputs or a stretch of a matched curve, or none."""
    return " ".join(filter(None, (_lacking_outputs(study), _falling_short(study))))


def _falling_short(study: Study) -> str:
    partial = np.flatnonzero(study.history.partial).tolist()
    short = {i: reasons for i in partial if (reasons := study.problem.shortfalls(study.rows[i].outputs))}
    if not short:
        return ""
    which, first = listed(list(short), _PRODUCED), min(short)
    return f"Done rows that do not reach all the data are left out: {which}. In evaluation {first}, {short[first][0]}."


def _lacking_outputs(study: Study) -> str:
    if not (missing := lacking(study)):
        return ""
    words = f"Some done rows lack an output: {', '.join(f'{name} in {count}' for name, count in missing.items())}."
    ranked = study.history.finest.partial.any() and (study.problem.objectives or study.problem.constraints)
    return words + " A row that lacks an objective or a limited output is never the best." * bool(ranked)


def dropped_words(study: Study) -> str:
    """A warning if the answer was run with a variable that the study has dropped after it had varied, or nothing."""
    done = [row.dropped.get("variables", {}) for row in study.rows if row.status == "done" and row.dropped]
    for row in leaders(study) if done else ():
        own = row.dropped.get("variables", {})
        if varied := {name: v for name, v in own.items() if any(other.get(name, v) != v for other in done)}:
            return f"Evaluation {row.id} was run with {assignments(varied)}, which the study no longer sets."
    return ""


def correlation_table(calibration: Calibration) -> list[list[str]]:
    """The correlations as rows of text under a header, or no rows if there is no pair. Near 1 a third digit tells."""
    matrix = calibration.correlations
    rows = [[a, *(f"{r:z.{2 + (0.99 < abs(r) < 1)}f}" for r in row.values())] for a, row in matrix.items()]
    return [["correlation", *matrix], *rows] if len(rows) > 1 else []


def figures(progress: Mapping[str, Any]) -> dict[str, Any]:
    """A progress record without the warm starts that it carries."""
    return {key: value for key, value in progress.items() if key != "starts"}


def reason_of(row: Row) -> str:
    """The first line of a failure with its numbers masked, so that failures of one kind compare equal."""
    return _NUMBER.sub("#", row.message.partition("\n")[0])


def failures(rows: Iterable[Row]) -> list[dict[str, Any]]:
    """Failed rows by kind, the commonest first. `reason` and `last_line` are the first such row's own.

    `produced` has the `id` and the `outputs` of the first such row that gave any outputs, or is None.
    """
    kinds: dict[str, list[Row]] = {}
    for row in rows:
        if row.status == "failed":
            kinds.setdefault(reason_of(row), []).append(row)
    return [
        {
            "reason": kind[0].message.partition("\n")[0],
            "last_line": kind[0].message.partition("\n")[2].rstrip().rpartition("\n")[2].strip(),
            "count": len(kind),
            "ids": [row.id for row in kind],
            "produced": next(({"id": row.id, "outputs": row.outputs} for row in kind if row.outputs), None),
        }
        for kind in sorted(kinds.values(), key=len, reverse=True)
    ]


def described(kind: Mapping[str, Any]) -> str:
    """A kind of failure in one line, with the simulator's last words if the reason lacks them."""
    reason, last = kind["reason"], kind["last_line"][:200]
    return str(reason) if last in reason else f"{reason} (evaluation {kind['ids'][0]} ended with: {last})"


def produced(kind: Mapping[str, Any], units: Mapping[str, str]) -> str:
    """What a failure of this kind still gave, or nothing."""
    if not (row := kind["produced"]):
        return ""
    values = [assignments({name: value}, units) for name, value in row["outputs"].items()]
    return f"Evaluation {row['id']} still gave {listed(values, _PRODUCED)}"


def standing(study: Study, progress: Mapping[str, Any]) -> str:
    """The result so far in one line: any cost of levels, and the best value, the hypervolume or the models' errors."""
    parts = [words] if (words := study.goal.describe(progress)) else []
    if "cost" in progress:
        parts = [part.replace(_NONE_YET, "no feasible design at the last level yet") for part in parts]
        parts.insert(0, f"cost {cost_words(progress['cost'])} of {study.budget}")
    for name, model in progress.get("models", {}).items():
        parts.append(f"{name}: {_accuracy(model, study.problem.units.get(name, ''))}")
    return "; ".join(parts)


def _accuracy(model: Mapping[str, Any], unit: str) -> str:
    if model["error"] is None:
        words = f"error unknown, as {model['unknown']}"
    else:
        words = f"error {model['error']:.2%}, Q2 {model['q2']:.4f}, coverage {model['coverage']:.0%}"
    words += with_unit(f", scatter {model['noise']:.2g}", unit) if "noise" in model else ""
    return words + (f", penalty rows left out: {model['penalties']}" if "penalties" in model else "")


def assignments(values: Mapping[str, Any], units: Mapping[str, str] = {}) -> str:
    """Values as `name = value, ...`, with six digits and any units."""
    return ", ".join(f"{name} = {in_words(value, units.get(name, ''))}" for name, value in values.items())


def shown(value: Any) -> str:
    return in_words(value, "")


def reference_words(study: Study) -> str:
    """The corner from which the study's hypervolume is measured, or nothing if it has none."""
    reference = study.progress().get("reference")
    return f"The hypervolume is measured from {assignments(reference, study.problem.units)}." if reference else ""


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _design(problem: Problem, row: Row) -> dict[str, Any]:
    return {"id": row.id, "x": marked(problem, row.x, None), "outputs": row.outputs}


def _recommended(problem: Problem, design: Recommendation) -> dict[str, Any]:
    found = {key: getattr(design, key) for key in ("id", "x", "outputs", "std", "probability", "confident")}
    return found | {"x": marked(problem, design.x, None)}
