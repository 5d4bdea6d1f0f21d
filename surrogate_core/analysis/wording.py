"""The levels and the gradients, in the words that the notebook, status, the report and Prefect share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ..base.layout import listed
from ..spec.units import quantity, titled
from ..spec.variables import Levels

if TYPE_CHECKING:
    from .gradients import GradientUse
    from .levels import Level

_NAMED = 8
"""Outputs that fit in a sentence."""
_VERDICTS = {"truth": "gives the answer", "used": "used", "untested": "not judged yet", "dropped": "dropped"}


def cost_words(cost: float) -> str:
    """Two decimals of a run of the last level, or two digits of a cheaper run."""
    return f"{round(cost, 2):g}" if cost >= 0.1 else f"{cost:.2g}"


def level_words(variable: Levels, value: object) -> str:
    return f"{variable.name} = {quantity(value, variable.unit)}"


def level_caption(variable: Levels) -> str:
    source = "as stated" if variable.costs else "from the runs' times"
    return f"Levels, with costs in runs of the last one ({source})"


def level_table(variable: Levels, levels: "Sequence[Level]") -> list[list[str]]:
    """Rows of text under a header, from coarse to fine."""
    rows = [
        [
            quantity(each.value, ""),
            cost_words(each.cost),
            str(each.runs),
            cost_words(each.spent),
            _VERDICTS[each.verdict],
        ]
        for each in levels
    ]
    return [[titled(variable.name, variable.unit), "cost of a run", "runs", "spent", "verdict"], *rows]


def level_notes(levels: "Sequence[Level]") -> str:
    """Sentences on why levels were dropped, or none."""
    return " ".join(each.note for each in levels if each.note)


def gradient_words(uses: "Mapping[str, GradientUse]") -> str:
    """Sentences on how many rows have gradients, and on those that are not used. There may be none."""
    by_count: dict[int, list[str]] = {}
    for name, use in uses.items():
        by_count.setdefault(use.rows, []).append(name)
    counts = [
        f"{count} {'row has' if count == 1 else 'rows have'} gradients of {listed(names, _NAMED)}."
        for count, names in by_count.items()
        if count
    ]
    return " ".join([*counts, *(use.note for use in uses.values() if use.note)])
