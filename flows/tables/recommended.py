"""The design to build as a table of one row."""

import math
from typing import Any

from surrogate_core.analysis.advice import Advice
from surrogate_core.base.errors import InputError
from surrogate_core.study import Study

from ..system.terminal import say


def recommended_table(study: Study) -> dict[str, list[Any]]:
    """The columns of a prediction, between `eval_id` and `eval_probability`. Without a design they are empty.

    The table has one line, so curves are left out.
    """
    problem = study.problem
    if study.goal.several:
        raise InputError("--recommended", "the study has several objectives", "Use --pareto or --predicted.")
    if not (problem.objectives or problem.constraints or problem.measured):
        raise InputError(
            "--recommended", "no output has a limit, or is minimised, maximised or matched", "Leave it out."
        )
    designs = [design] if (design := study.recommend()) else []
    if design is None:
        say("No feasible design yet.")
    elif design.predicted:
        say(Advice(problem, design=design).confidence or "The design is the models' choice.")
    table: dict[str, list[Any]] = {"eval_id": [each.id for each in designs]}
    table |= {name: [each.x[name] for each in designs] for name in problem.space.names}
    for name in problem.number_names:
        if taken := table.keys() & {f"{name}_mean", f"{name}_std"}:
            raise InputError(min(taken), "a variable has this name, which the table needs", "Use `status --json`.")
        table[f"{name}_mean"] = [each.outputs[name] for each in designs]
        table[f"{name}_std"] = [_known(each.std[name]) for each in designs]
    return table | {"eval_probability": [_known(each.probability) for each in designs]}


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
