"""All that the models say of the parts of one design. Each figure is computed when it is first asked for."""

from dataclasses import dataclass
from functools import cached_property

from ..base.arrays import Floats
from ..data.history import History
from ..spec.outputs import Output
from ..spec.problem import Problem
from ..surrogates.averaged.model import FEW
from .responses import LEAST_ROWS, Responses
from .risk import Chance, Risks
from .statistics import Statistics


@dataclass(frozen=True, eq=False)
class Assessment:
    responses: Responses
    design: Floats

    @staticmethod
    def of(problem: Problem, history: History) -> "Assessment":
        """That of the middle design, which is the only one where nothing is chosen. All that ask share it."""
        responses = Responses.of(problem, history)
        found: Assessment = responses.history.memo.setdefault(
            Assessment, Assessment(responses, responses.inputs.centre)
        )
        return found

    @cached_property
    def statistics(self) -> dict[str, Statistics]:
        """For each number that enough rows have."""
        names = (name for name in self.responses.problem.number_names if self.responses.results(name) >= LEAST_ROWS)
        return {name: Statistics(self.responses, self.design, name) for name in names}

    @cached_property
    def limited(self) -> list[Output]:
        return [output for output in self.responses.problem.outputs if output.limited]

    @cached_property
    def wanted(self) -> list[str]:
        """The numbers whose statistics the study is for."""
        problem = self.responses.problem
        return [o.name for j in problem.wanted if not (o := problem.outputs[j]).over and (o.goal or not o.limited)]

    @cached_property
    def risks(self) -> Risks:
        return Risks(self.responses, self.design, self.limited)

    @cached_property
    def chances(self) -> dict[str, Chance]:
        return {output.name: self.risks.chance([output]) for output in self.limited}

    @cached_property
    def overall(self) -> Chance | None:
        """That of breaking any limit."""
        return self.risks.chance(self.limited) if len(self.limited) > 1 else next(iter(self.chances.values()), None)

    @property
    def settled(self) -> bool:
        """Whether the probabilities are known well enough or, without limits, the means and standard deviations."""
        responses = self.responses
        if responses.inputs.varied(responses.history.u[responses.history.done]) < responses.inputs.count + FEW:
            return False
        if self.limited:
            return all(chance.settled for chance in self.chances.values())
        return all(self.statistics[name].settled for name in self.wanted)


def has_models(problem: Problem, history: History) -> bool:
    """Whether there are enough results to assess anything."""
    return bool(Responses.of(problem, history).history.done.sum() >= LEAST_ROWS)
