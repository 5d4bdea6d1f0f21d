"""A study's summary as text."""

import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from textwrap import wrap
from typing import Any

from surrogate_core.analysis.baseline import is_result
from surrogate_core.analysis.wording import gradient_words, level_caption, level_notes, level_table
from surrogate_core.base.layout import aligned
from surrogate_core.calibration.answer import Calibration
from surrogate_core.data.history import Row
from surrogate_core.spec.inactive import marked, quantities
from surrogate_core.spec.units import titled
from surrogate_core.study import Study

from ..store.baseline import Comparison
from ..store.brief import in_words
from ..store.summary import (
    comparison,
    described,
    dropped_words,
    duration,
    failures,
    lacking_words,
    leaders,
    produced,
    reference_words,
    shown,
    standing,
)
from ..system.terminal import printable

_FRONT_ROWS = 20
_HISTORY_ROWS = 8
_BLOCKS = 3
"""The most blocks into which a wide front is cut. More would push the answer off the screen."""
_PROSE = 80
"""Columns of the narrowest usual terminal."""
_EXPORT = "`surrogate export --pareto` gives all"


def status_lines(summary: Mapping[str, Any], study: Study) -> Iterator[str]:
    counts = summary["counts"]
    imported = f" ({counts['imported']} imported)" if counts["imported"] else ""
    yield from _entry("", f"{summary['name']}: {summary['state']} ({summary['reason']})")
    yield "{done} done, {failed} failed{0}, {pending} pending; budget {1}".format(imported, study.budget, **counts)
    plural = "" if summary["iterations"] == 1 else "s"
    yield f"{summary['iterations']} iteration{plural} of {summary['strategy']} in {duration(summary['seconds'])}"
    yield from _entry("", standing(study, summary["progress"]))
    yield from _prose(reference_words(study))
    if lines := result_lines(study):
        yield from ("", *lines)
    if history := [(entry, line) for entry in summary["history"] if (line := standing(study, entry))]:
        yield from ("", "Latest iterations:")
        for entry, line in history[-_HISTORY_ROWS:]:
            yield from _entry(f"  {entry['iteration']:>4}  ", f"after {entry['done']} done: {line}")
    if kinds := failures(study.rows):
        yield from ("", "Failures:")
        for kind in kinds[:10]:
            yield from _entry(f"  {kind['count']:>4}  ", described(kind))
            yield from _entry(" " * 8, produced(kind, study.problem.units))
    if summary["changes"]:
        yield from ("", "Changes:")
        for change in summary["changes"][-10:]:
            when = datetime.fromtimestamp(change["time"]).strftime("%Y-%m-%d %H:%M")
            yield from _entry("  ", f"{when}, after {change['rows']} rows: {'; '.join(change['what'])}")


def result_lines(study: Study) -> list[str]:
    """Any calibration, the best design or the front beside any baseline, the scatter, and what the models answer."""
    advice, compared = study.advice(), comparison(study)
    notes = (compared.words if compared else "", lacking_words(study), dropped_words(study), advice.note)
    paragraphs = [*_calibration(advice.calibration), _leader_lines(study, compared), *map(_prose, notes)]
    if design := advice.design:
        values = quantities(study.problem, advice.settings) | advice.quantities
        table = _design(values, compared.cells(design.outputs, design.x) if compared else {}, "recommended")
        paragraphs.append([f"Recommended design ({advice.source}):", *table, *_prose(advice.promise)])
    paragraphs += [[*_prose(words), *(_joined(_blocks(table)) if table else ())] for words, table in advice.paragraphs]
    paragraphs += [_level_lines(study), _prose(gradient_words(study.gradients()))]
    return [line for paragraph in paragraphs if paragraph for line in ("", *paragraph)][1:]


def _level_lines(study: Study) -> list[str]:
    if (variable := study.problem.space.fidelity) is None:
        return []
    levels = study.levels()
    table = _joined(_blocks(level_table(variable, levels)))
    return [*_entry("", f"{level_caption(variable)}:"), *table, *_prose(level_notes(levels))]


def _calibration(found: Calibration | None) -> list[list[str]]:
    if found is None:
        return []
    warnings = [line for note in found.notes for line in _prose(f"Warning: {note}")]
    sentences = [line for sentence in found.summary for line in _prose(sentence)]
    return [["Calibrated parameters:", *_joined(_blocks(found.table))], sentences, warnings]


def _leader_lines(study: Study, compared: Comparison | None) -> list[str]:
    if not (rows := leaders(study)):
        return []
    if study.goal.several:
        return _front(study, rows)
    row, caveat, units = rows[0], study.goal.answer(study.history).caveat, study.problem.units
    values = quantities(study.problem, row.x) | {name: in_words(v, units[name]) for name, v in row.outputs.items()}
    table = _design(values, compared.cells(row.outputs, row.x) if compared else {}, "best")
    return [f"{study.goal.title} (evaluation {row.id}{caveat and f', {caveat}'}):", *table]


def _design(values: Mapping[str, str], baseline: Mapping[str, tuple[str, str]], title: str) -> list[str]:
    table = [[name, text, *(baseline.get(name, ("", "")) if baseline else ())] for name, text in values.items()]
    return _joined(_blocks([["", title, "baseline", "change"], *table] if baseline else table))


def _front(study: Study, rows: Sequence[Row]) -> list[str]:
    """The objectives come first, and the variables last."""
    problem, step, baseline = study.problem, -(-len(rows) // _FRONT_ROWS), study.baseline()
    objectives = (problem.output_names[j] for j in problem.objectives)
    names = list(dict.fromkeys([*objectives, *problem.number_names, *problem.space.names]))
    listed = [(str(row.id), row) for row in rows[::step]]
    listed += [("baseline", baseline)] if baseline and is_result(problem, baseline) else []
    values = ((label, marked(problem, row.x) | row.outputs) for label, row in listed)
    table = [[label, *(shown(cells.get(name, "")) for name in names)] for label, cells in values]
    blocks = _blocks([["eval_id", *(titled(name, problem.units[name]) for name in names)], *table])
    some = f", one in {step} shown; {_EXPORT}" if step > 1 else ""
    lines = [*_entry("", f"{study.goal.title} ({len(rows)} designs{some}):"), *_joined(blocks[:_BLOCKS])]
    return lines + (_entry("  ", f"More columns are left out; {_EXPORT}.") if blocks[_BLOCKS:] else [])


def _blocks(table: Sequence[Sequence[str]]) -> list[list[str]]:
    return aligned([[printable(cell) for cell in row] for row in table], _width())


def _joined(blocks: Sequence[Sequence[str]]) -> list[str]:
    return [line for block in blocks for line in ("", *block)][1:]


def _entry(start: str, text: str) -> list[str]:
    """`text` after `start`, going on indented where the terminal ends."""
    indent = " " * max(len(start), 4)
    return wrap(text, _width(), initial_indent=start, subsequent_indent=indent, break_on_hyphens=False)


def _prose(text: str) -> list[str]:
    return wrap(text, min(_width(), _PROSE), break_on_hyphens=False)


def _width() -> int:
    """The columns of the terminal. A file or a pipe gets whole lines, unless `COLUMNS` is set."""
    return (
        max(shutil.get_terminal_size().columns, 20) if sys.stdout.isatty() or "COLUMNS" in os.environ else sys.maxsize
    )
