"""Sentences on what limits an answer under uncertainty."""

from collections.abc import Iterator

from ..base.layout import listed
from . import risk, statistics
from .assessment import Assessment

_NAMED = 3
"""Outputs that a sentence names."""


def notes(found: Assessment, spent: bool) -> Iterator[str]:
    """`spent` says that the budget is."""
    responses, problem = found.responses, found.responses.problem
    judged = list(dict.fromkeys([*(output.name for output in found.limited), *found.wanted]))
    if not problem.space.decided and not found.settled:
        why = "The budget ended before the answer was settled" if spent else "The answer is not settled yet"
        aim = f"each probability to {risk.PRECISION:.0%}"
        aim = aim if found.limited else f"the mean and the standard deviation to {statistics.PRECISION:.0%}"
        yield f"{why}: the runs do not give {aim}. Go by the intervals{', or raise the budget' * spent}."
    if unmoved := [name for name in judged if responses.unmoved(name)]:
        yield f"No run has changed {listed(unmoved, _NAMED)}, so the models cannot tell what would."
    if failed := int(responses.history.failed.sum()):
        yield f"{failed} run{'s' * (failed > 1)} crashed. {_crashes(found)}"
    if rough := [name for name in judged if responses.is_rough(name)]:
        yield (
            f"The scatter of {listed(rough, _NAMED)} includes the roughness of the runs. The intervals allow for a "
            "real part having none."
        )
    if problem.objectives and problem.space.decided and (loose := [o.name for o in found.limited if not o.risk]):
        yield f"The limit on {listed(loose, _NAMED)} has no `risk`, so only the mean is made to keep it."
    if undefined := [
        name for name in problem.composed if name in found.statistics and found.statistics[name].undefined
    ]:
        yield (
            f"The formula {listed(undefined, _NAMED)} is undefined for some parts. They count as breaking its limits, "
            "and are left out of its statistics."
        )


def _crashes(found: Assessment) -> str:
    if found.limited and (share := found.risks.crash_probability):
        return (
            f"The parts that may crash have a probability of up to {share:.2g}. The upper end of each probability's "
            "interval counts them as failing, and all other figures guess their outputs from the runs that worked."
        )
    return (
        "The figures take such parts to behave like those that ran. If a crash means that the part fails, they are "
        "too kind."
    )
