"""A study's summary as text."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from textwrap import wrap
from typing import Any

from surrogate_core.study import Study

from ..store.summary import described, duration, shown, standing

_FRONT_ROWS = 20
_HISTORY_ROWS = 8
_WIDTH = 80
"""Columns of the narrowest usual terminal."""


def status_lines(summary: Mapping[str, Any], study: Study) -> Iterator[str]:
    counts = summary["counts"]
    imported = f" ({counts['imported']} imported)" if counts["imported"] else ""
    yield f"{summary['name']}: {summary['state']} ({summary['reason']})"
    yield "{done} done, {failed} failed{0}, {pending} pending; budget {1}".format(imported, study.budget, **counts)
    plural = "" if summary["iterations"] == 1 else "s"
    yield f"{summary['iterations']} iteration{plural} of {summary['strategy']} in {duration(summary['seconds'])}"
    if result := standing(study, summary["progress"]):
        yield result
    if lines := result_lines(study):
        yield from ("", *lines)
    if history := [(entry, line) for entry in summary["history"] if (line := standing(study, entry))]:
        yield from ("", "Latest iterations:")
        yield from (f"  {e['iteration']:>4}  after {e['done']} done: {line}" for e, line in history[-_HISTORY_ROWS:])
    if summary["failures"]:
        yield from ("", "Failures:")
        yield from (f"  {kind['count']:>4}  {described(kind)}" for kind in summary["failures"][:10])
    if summary["changes"]:
        yield from ("", "Changes:")
        for change in summary["changes"][-10:]:
            when = datetime.fromtimestamp(change["time"]).strftime("%Y-%m-%d %H:%M")
            yield f"  {when}, after {change['rows']} rows: {'; '.join(change['what'])}"


def result_lines(study: Study) -> list[str]:
    """The best design or the front, how much the outputs scatter, and any design that the models prefer."""
    advice, lines = study.advice(), _leader_lines(study)
    if note := wrap(advice.note, _WIDTH, break_on_hyphens=False):
        lines += ["", *note] if lines else note
    if advice.design:
        values = [[name, shown(value)] for name, value in (advice.design.x | advice.estimates).items()]
        lines += ["", f"Recommended design ({advice.source}):", *_aligned(values), *wrap(advice.promise, _WIDTH)]
    return lines


def _leader_lines(study: Study) -> list[str]:
    goal, answer = study.goal, study.goal.answer(study.history)
    rows = [study.rows[i] for i in answer.ids]
    if not rows:
        return []
    if not goal.several:
        values = [[name, shown(value)] for name, value in (rows[0].x | rows[0].outputs).items()]
        caveat = answer.caveat and f", {answer.caveat}"
        return [f"{goal.title} (evaluation {rows[0].id}{caveat}):", *_aligned(values)]
    step = -(-len(rows) // _FRONT_ROWS)
    header = ["eval_id", *study.problem.output_names, *study.problem.space.names]
    table = [[str(row.id), *map(shown, row.outputs.values()), *map(shown, row.x.values())] for row in rows[::step]]
    some = f", one in {step} shown; `surrogate export --pareto` gives all" if step > 1 else ""
    return [f"{goal.title} ({len(rows)} designs{some}):", *_aligned([header, *table])]


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
