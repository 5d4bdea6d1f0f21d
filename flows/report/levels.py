"""What each level has cost, and whether it has earned its use."""

import numpy as np

from surrogate_core.analysis.wording import level_caption, level_notes, level_table, level_words

from ..store.summary import duration
from .figures import Section
from .view import View


def levels(view: View) -> Section | None:
    if (variable := view.problem.space.fidelity) is None:
        return None
    lead = (
        f"{level_caption(variable)}. Coarse runs inform the models, and the answer rests on runs at "
        f"{level_words(variable, variable.constant)}. {level_notes(view.levels)}"
    )
    table = level_table(variable, view.levels)
    times = [_typical_time(view, level) for level in range(len(view.levels))]
    if any(times):
        table = [[row[0], time, *row[1:]] for row, time in zip(table, ["typical time", *times], strict=True)]
    return Section("levels", "Levels", lead.strip(), numbers=table)


def _typical_time(view: View, level: int) -> str:
    ids = np.flatnonzero(view.history.succeeded & (view.history.level == level)).tolist()
    seconds = [each for i in ids if (each := view.study.rows[i].seconds)]
    return duration(float(np.median(seconds))) if seconds else ""
