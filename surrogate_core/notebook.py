"""A study at the prompt and in a notebook. Showing one fits no model."""

from collections.abc import Sequence
from html import escape
from typing import Any

from .data.history import History, Row
from .goals import Goal

_ROWS = 10
"""As many as fit on a screen beside a prompt."""


def text(goal: Goal, rows: Sequence[Row], history: History, settings: str) -> str:
    """The counts, and a table of the best design, the front or the latest rows."""
    caption, table = _table(goal, rows, history)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  " + "  ".join(map(str.rjust, cells, widths)) for cells in table]
    return "\n".join([f"Study: {_counts(history, settings)}", caption, *lines])


def html(goal: Goal, rows: Sequence[Row], history: History, settings: str) -> str:
    """The same as `text`, in HTML."""
    caption, table = _table(goal, rows, history)
    tags = ["th", *["td"] * len(table)]
    # Notebooks typeset what stands between dollar signs, except inside these classes.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Study:</b> {escape(_counts(history, settings))}</p>'
        f"<p>{escape(caption)}</p><table>{''.join(map(_html_row, table, tags))}</table></div>"
    )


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
