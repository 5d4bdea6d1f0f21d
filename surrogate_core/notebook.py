"""A study at the prompt and in a notebook."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from .analysis.baseline import is_coarse
from .analysis.gradients import gradient_uses
from .analysis.wording import cost_words, gradient_words, level_caption, level_notes, level_table
from .base.layout import aligned
from .data.history import History, Row
from .goals import Goal
from .spec.inactive import marked
from .spec.problem import Problem
from .spec.units import titled

if TYPE_CHECKING:
    from .analysis.advice import Advice

_ROWS = 10
"""As many as fit on a screen beside a prompt."""
_WIDTH = 100
"""Columns of a usual terminal. A wider table goes on below."""


def text(goal: Goal, rows: Sequence[Row], history: History, settings: str, advice: "Advice") -> str:
    """The counts, any calibration, a table of the best design, the front or the latest rows, and the advice."""
    lines = [f"Study: {_counts(history, settings)}"]
    for caption, table in _paragraphs(goal, rows, history, advice):
        lines += [caption, *(line for block in aligned(table, _WIDTH, right=True) for line in block)]
    return "\n".join(lines)


def html(goal: Goal, rows: Sequence[Row], history: History, settings: str, advice: "Advice") -> str:
    """The same as `text`, in HTML."""
    parts = [f"<p><b>Study:</b> {escape(_counts(history, settings))}</p>"]
    for caption, table in _paragraphs(goal, rows, history, advice):
        cells = "".join(map(_html_row, table, ["th", *["td"] * len(table)]))
        parts.append(f"<p>{escape(caption)}</p>" + f"<table>{cells}</table>" * bool(table))
    # Notebooks typeset what stands between dollar signs, except inside these classes.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _paragraphs(
    goal: Goal, rows: Sequence[Row], history: History, advice: "Advice"
) -> list[tuple[str, list[list[str]]]]:
    if advice.uncertainty is None and not advice.front:
        return [*_calibrated(advice), _table(goal, rows, history), *_advised(advice), *_offered(goal.problem, history)]
    shown = [(caption, [[_shown(cell) for cell in row] for row in table]) for caption, table in advice.paragraphs]
    return [*_advised(advice), *shown]


def _offered(problem: Problem, history: History) -> Iterator[tuple[str, list[list[str]]]]:
    if (variable := problem.space.fidelity) and len(history):
        from .analysis.levels import levels_of

        levels = levels_of(problem, history)
        yield f"{level_caption(variable)}:", [[_shown(cell) for cell in row] for row in level_table(variable, levels)]
        yield from [(notes, [])] if (notes := level_notes(levels)) else ()
    if words := gradient_words(gradient_uses(problem, history)):
        yield words, []


def _calibrated(advice: "Advice") -> Iterator[tuple[str, list[list[str]]]]:
    if (found := advice.calibration) is not None:
        yield "Calibrated parameters:", [[_shown(cell) for cell in row] for row in found.table]
        yield from ((sentence, []) for sentence in found.summary)
        yield from ((f"Warning: {note}", []) for note in found.notes)


def _advised(advice: "Advice") -> Iterator[tuple[str, list[list[str]]]]:
    """Sentences, each with its table or with none."""
    if note := advice.note:
        yield note, []
    if advice.design:
        values = marked(advice.problem, advice.settings) | advice.estimates
        titles = [titled(name, advice.problem.units[name]) for name in values]
        yield f"Recommended design ({advice.source}):", [titles, [_shown(value) for value in values.values()]]
        yield advice.promise, []


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _counts(history: History, settings: str) -> str:
    imported = f" ({history.imported.sum()} imported)" if history.imported.any() else ""
    counts = f"{history.succeeded.sum()} done, {history.failed.sum()} failed{imported}, {history.pending.sum()} pending"
    cost = f"cost {cost_words(history.of(~history.pending).spent)} of " if history.lower else ""
    return f"{counts}; {cost}{settings}"


def _table(goal: Goal, rows: Sequence[Row], history: History) -> tuple[str, list[list[str]]]:
    caption, rows = _selection(goal, rows, history)
    problem, variables, outputs = goal.problem, goal.problem.space.names, goal.problem.output_names
    body = [
        [row.id, *map(marked(problem, row.x).get, variables), *(_output(problem, row, name) for name in outputs)]
        for row in rows
    ]
    titles = [titled(name, problem.units[name]) for name in (*variables, *outputs)]
    table: list[list[Any]] = [["eval_id", *titles], *body] if rows else []
    return caption, [[_shown(value) for value in cells] for cells in table]


def _output(problem: Problem, row: Row, name: str) -> Any:
    """A failed or coarse row shows as such, also where it has a value."""
    if name in row.outputs:
        kind = "coarse" if row.status == "done" and is_coarse(problem, row) else row.status
        return row.outputs[name] if kind == "done" else f"{_shown(row.outputs[name])} ({kind})"
    return "none" if row.status == "done" else row.status


def _selection(goal: Goal, rows: Sequence[Row], history: History) -> tuple[str, Sequence[Row]]:
    if not rows:
        return "No evaluations yet.", []
    if not (goal.listing and (ids := goal.answer(history).ids)):
        infeasible = (goal.listing or goal.problem.constraints) and not history.feasible.any()
        infeasible = infeasible and not goal.problem.space.uncertain
        lacking = f"No feasible design {'at the last level ' * bool(history.lower)}yet. " if infeasible else ""
        return f"{lacking}Latest evaluations:", rows[-_ROWS:]
    step = -(-len(ids) // _ROWS)
    size = f" of {len(ids)}{f', one in {step} shown' if step > 1 else ''}" if goal.several else ""
    return f"{goal.title}{size}:", [rows[i] for i in ids[::step]]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value) if str(value).isprintable() else repr(value)
