"""The designs that the models choose, as a table."""

import math
from collections.abc import Sequence
from typing import Any

from surrogate_core.analysis.advice import Advice
from surrogate_core.analysis.predicted_front import Predicted
from surrogate_core.analysis.recommendation import Recommendation
from surrogate_core.base.errors import InputError
from surrogate_core.data.columns import design_columns
from surrogate_core.spec.problem import Problem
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
    if not problem.space.decided:
        raise InputError("--recommended", "no variable is chosen", "`surrogate status --json` has the statistics.")
    designs = [design] if (design := study.recommend()) else []
    if design is None:
        say("No feasible design yet.")
    elif design.predicted:
        say(Advice(problem, design=design).confidence or "The design is the models' choice.")
    table: dict[str, list[Any]] = {"eval_id": [each.id for each in designs], **designs_table(problem, designs)}
    return table | {"eval_probability": [_known(each.probability) for each in designs]}


def designs_table(problem: Problem, designs: Sequence[Recommendation | Predicted]) -> dict[str, list[Any]]:
    """The variables, and each number's mean and its error. Under uncertainty also its scatter and any risk."""
    table = design_columns(problem, [each.x for each in designs])
    for output in (output for output in problem.outputs if not output.over):
        name = output.name
        own = {"mean": [each.outputs[name] for each in designs], "std": [_known(each.std[name]) for each in designs]}
        if problem.space.uncertain:
            found = [each.uncertainty.get(name) if each.uncertainty else None for each in designs]
            own["scatter"] = [each.std if each else None for each in found]
            own |= {"risk": [each.probability if each else None for each in found]} if output.limited else {}
        if taken := table.keys() & {f"{name}_{key}" for key in own}:
            raise InputError(min(taken), "a variable has this name, which the table needs", "Use `status --json`.")
        table |= {f"{name}_{key}": cells for key, cells in own.items()}
    return table


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
