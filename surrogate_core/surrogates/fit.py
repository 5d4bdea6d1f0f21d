"""The default model of a study's output."""

from collections.abc import Mapping
from typing import Any

from ..base.errors import one_of, table
from ..data.history import History
from ..kriging import Kriging, KrigingModel
from ..kriging.hedged import Hedged
from ..kriging.patches import Patchwork
from ..spec.problem import Problem

EXACT_ROWS = 2000
"""Past this many rows, one kriging model gives way to a patchwork of local ones."""
HEDGED_ROWS = 300
"""Up to this many rows, an optimiser's study is worth a second fit for its intervals."""

Surrogate = KrigingModel | Patchwork


def kriging_for(problem: Problem, index: int) -> Kriging:
    """The default settings for output `index`, over the unit cube."""
    return Kriging(noisy=problem.outputs[index].noisy, categorical=problem.space.categorical)


def fit_output(problem: Problem, history: History, index: int, start: Mapping[str, Any] | None = None) -> Surrogate:
    """The model of output `index` on the done rows. `start` is the `hyperparameters` of an earlier one."""
    kriging, u, y = kriging_for(problem, index), history.u[history.done], history.y[history.done, index]
    return kriging.fit(u, y, start) if len(y) <= EXACT_ROWS else Patchwork.fit(kriging, u, y, start)


def fit_for_user(problem: Problem, history: History, index: int) -> Surrogate | Hedged:
    """The model of output `index` that a study hands out."""
    if not (problem.objectives or problem.constraints) or history.done.sum() > HEDGED_ROWS:
        return fit_output(problem, history, index)
    return Hedged.fit(kriging_for(problem, index), history.u[history.done], history.y[history.done, index])


def load_model(data: Mapping[str, Any]) -> Surrogate | Hedged:
    """The model whose `to_dict()` gave `data`."""
    kind = one_of(table(data, "model").get("kind"), "model.kind", ("kriging", "patchwork"))
    if kind == "patchwork":
        return Patchwork.from_dict(data)
    return Hedged.from_dict(data) if "rival" in data else KrigingModel.from_dict(data)
