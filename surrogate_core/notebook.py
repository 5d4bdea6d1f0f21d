"""A study at the prompt and in a notebook. Showing one fits no model."""

from html import escape
from typing import TYPE_CHECKING, Any

from .data.history import Row

if TYPE_CHECKING:
    from .study import Study

_ROWS = 10


def text(study: "Study") -> str:
    """The counts, and a table of the best design, the front or the latest rows."""
    caption, table = _table(study)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  " + "  ".join(map(str.rjust, cells, widths)) for cells in table]
    return "\n".join([f"Study: {_counts(study)}", caption, *lines])


def html(study: "Study") -> str:
    """The same as `text`, in HTML."""
    caption, table = _table(study)
    tags = ["th", *["td"] * len(table)]
    # Notebooks typeset what stands between dollar signs, except inside these classes.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Study:</b> {escape(_counts(study))}</p>'
        f"<p>{escape(caption)}</p><table>{''.join(map(_html_row, table, tags))}</table></div>"
    )


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _counts(study: "Study") -> str:
    history = study.history
    imported = f" ({history.imported.sum()} imported)" if history.imported.any() else ""
    counts = f"{history.done.sum()} done, {history.failed.sum()} failed{imported}, {history.pending.sum()} pending"
    return f"{counts}; budget {study.budget}, strategy {study.strategy_name}"


def _table(study: "Study") -> tuple[str, list[list[str]]]:
    caption, rows = _selection(study)
    variables, outputs = study.problem.space.names, study.problem.output_names
    body = [[row.id, *map(row.x.get, variables), *(row.outputs.get(n, row.status) for n in outputs)] for row in rows]
    table: list[list[Any]] = [["eval_id", *variables, *outputs], *body] if rows else []
    return caption, [[_shown(value) for value in cells] for cells in table]


def _selection(study: "Study") -> tuple[str, list[Row]]:
    if not study.rows:
        return "No evaluations yet.", []
    if not (front := study.pareto()):
        infeasible = (study.problem.objectives or study.problem.constraints) and not study.history.feasible.any()
        return f"{'No feasible design yet. ' if infeasible else ''}Latest evaluations:", list(study.rows[-_ROWS:])
    if len(study.problem.objectives) == 1:
        return "Best design:", front
    step = -(-len(front) // _ROWS)
    return f"Pareto front of {len(front)}{f', one in {step} shown' if step > 1 else ''}:", front[::step]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value) if str(value).isprintable() else repr(value)
