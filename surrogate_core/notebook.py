"""A study at the prompt and in a notebook."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from .data.history import History, Row
from .goals import Goal

if TYPE_CHECKING:
    from .analysis.advice import Advice

_ROWS = 10
"""As many as fit on a screen beside a prompt."""


def text(goal: Goal, rows: Sequence[Row], history: History, settings: str, advice: "Advice") -> str:
    """The counts, a table of the best design, the front or the latest rows, and the advice."""
    lines = [f"Study: {_counts(history, settings)}"]
    for caption, table in [_table(goal, rows, history), *_advised(advice)]:
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += [caption, *("  " + "  ".join(map(str.rjust, cells, widths)) for cells in table)]
    return "\n".join(lines)


def html(goal: Goal, rows: Sequence[Row], history: History, settings: str, advice: "Advice") -> str:
    """The same as `text`, in HTML."""
    parts = [f"<p><b>Study:</b> {escape(_counts(history, settings))}</p>"]
    for caption, table in [_table(goal, rows, history), *_advised(advice)]:
        cells = "".join(map(_html_row, table, ["th", *["td"] * len(table)]))
        parts.append(f"<p>{escape(caption)}</p>" + f"<table>{cells}</table>" * bool(table))
    # Notebooks typeset what stands between dollar signs, except inside these classes.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _advised(advice: "Advice") -> Iterator[tuple[str, list[list[str]]]]:
    """Sentences, each with its table or with none."""
    if note := advice.note:
        yield note, []
    if advice.design:
        values = advice.design.x | advice.estimates
        yield f"Recommended design ({advice.source}):", [list(values), [_shown(value) for value in values.values()]]
        yield advice.promise, []


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _counts(history: History, settings: str) -> str:
    imported = f" ({history.imported.sum()} imported)" if history.imported.any() else ""
    counts = f"{history.done.sum()} done, {history.failed.sum()} failed{imported}, {history.pending.sum()} pending"
    return f"{counts}; {settings}"


def _table(goal: Goal, rows: Sequence[Row], history: History) -> tuple[str, list[list[str]]]:
    caption, rows = _selection(goal, rows, history)
    variables, outputs = goal.problem.space.names, goal.problem.output_names
    body = [[row.id, *map(row.x.get, variables), *(row.outputs.get(n, row.status) for n in outputs)] for row in rows]
    table: list[list[Any]] = [["eval_id", *variables, *outputs], *body] if rows else []
    return caption, [[_shown(value) for value in cells] for cells in table]


def _selection(goal: Goal, rows: Sequence[Row], history: History) -> tuple[str, Sequence[Row]]:
    if not rows:
        return "No evaluations yet.", []
    if not (goal.listing and (ids := goal.answer(history).ids)):
        infeasible = (goal.listing or goal.problem.constraints) and not history.feasible.any()
        return f"{'No feasible design yet. ' if infeasible else ''}Latest evaluations:", rows[-_ROWS:]
    step = -(-len(ids) // _ROWS)
    size = f" of {len(ids)}{f', one in {step} shown' if step > 1 else ''}" if goal.several else ""
    return f"{goal.title}{size}:", [rows[i] for i in ids[::step]]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value) if str(value).isprintable() else repr(value)
