"""What every view of a study says beside its best rows: how much the outputs scatter, and which design to build."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..base.arrays import Value
from ..base.errors import InputError
from ..base.layout import UNKNOWN, estimate_words
from ..base.normal import NORMAL_95
from ..base.threads import threads_for
from ..calibration.answer import Calibration
from ..data.history import History
from ..data.pareto import front
from ..data.penalties import penalties
from ..spec.problem import Problem
from ..spec.units import titled, with_unit
from ..spec.variables import Uncertain
from ..surrogates.models import Models
from ..uncertainty.answer import Uncertainty
from .predicted_front import Predicted
from .recommendation import CONFIDENCE, Recommendation, may_be_rough

MOST_VALUES, _TUNED = 6000, 1000
"""Results times outputs up to which a view fits the models unasked, which takes some seconds. Results beyond the
second number add little to that time, and are not counted."""
_ASK = "In so large a study, get the design to build from recommend(), `surrogate export --recommended` or the report."
_ASK_FOR_NOISE = "In so large a study, get the size of that from models().noise or the report."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Advice:
    problem: Problem
    noise: dict[str, float] = field(default_factory=dict)
    """The standard deviation of one run, for each output that scatters."""
    design: Recommendation | None = None
    """The recommendation, if it is the models' choice and not simply the best row."""
    withheld: str = ""
    """A sentence on why there is none, although there may be one to give."""
    suspect: str = ""
    """Sentences on a best row that seems to be a failed run, or none."""
    calibration: Calibration | None = None
    """The answer of a study with measurements to meet, once it has one."""
    uncertainty: Uncertainty | None = None
    """That of a study with uncertain inputs, at the `design` if it has one."""
    front: Sequence[Predicted] = ()
    """Some designs along the front of such a study."""

    @property
    def note(self) -> str:
        """All that there is to say of the best rows, apart from the design."""
        return " ".join(filter(None, (self.suspect, self.scatter, self.withheld)))

    @property
    def scatter(self) -> str:
        """A sentence on the size of the noise and the roughness, or none."""
        sizes = [
            f"{with_unit(f'{self.noise[o.name]:.2g}', o.unit)} in {o.name} ({'noise' if o.noisy else 'roughness'})"
            for o in self.problem.outputs
            if o.name in self.noise
        ]
        return f"One run scatters with a standard deviation of {', '.join(sizes)}." if sizes else ""

    @property
    def source(self) -> str:
        """Where the design comes from, in a few words."""
        assert self.design is not None
        return "not simulated yet" if self.design.id is None else f"that of evaluation {self.design.id}"

    @property
    def promise(self) -> str:
        """What the design's figures mean, and how sure its limits are."""
        if self.problem.space.uncertain:
            return f"The outputs are means over the scatter, with 95% intervals. {self.confidence}".strip()
        return (
            f"The outputs are the models' estimates without the scatter, with 95% intervals. {self.confidence}".strip()
        )

    @property
    def confidence(self) -> str:
        """A sentence on how sure the design's limits are, or none if there are no limits."""
        assert self.design is not None
        chance = f"{min(math.floor(100 * self.design.probability), 99)}%"
        if self.problem.space.uncertain:
            what = "risk" if any(output.risk for output in self.problem.outputs) else "limit on average"
            if not self.design.confident:
                return f"No design is known to keep every {what}: this one does with a probability of {chance}."
            return f"The design keeps every {what} with a probability of {chance}." * bool(self.problem.constraints)
        if not self.design.confident:
            return f"No design keeps every limit with a probability of {CONFIDENCE:.0%} yet; this one has {chance}."
        single = ", though a single run may break one" * any(
            self.design.noise[self.problem.output_names[j]] for j in self.problem.constraints
        )
        return f"The design keeps every limit with a probability of {chance}{single}." * bool(self.problem.constraints)

    @property
    def settings(self) -> dict[str, Value]:
        """The design's variables, without those that only have a distribution."""
        assert self.design is not None
        given = {v.name for v in self.problem.space.uncertain if isinstance(v, Uncertain)}
        return {name: value for name, value in self.design.x.items() if name not in given}

    @property
    def estimates(self) -> dict[str, str]:
        """Each number among the design's outputs as text, with its 95% interval unless it is exact."""
        assert self.design is not None
        numbers = {name: mean for name, mean in self.design.outputs.items() if name not in self.problem.curves}
        return {name: estimate_words(mean, NORMAL_95 * self.design.std[name]) for name, mean in numbers.items()}

    @property
    def quantities(self) -> dict[str, str]:
        """The `estimates`, each with its unit."""
        units = self.problem.units
        return {
            name: text if text == UNKNOWN else with_unit(text, units[name]) for name, text in self.estimates.items()
        }

    @property
    def paragraphs(self) -> list[tuple[str, list[list[str]]]]:
        """What there is to say under uncertainty: sentences, each with its table or with none."""
        if self.front:
            return [("Designs along the front, each of which keeps its risks:", self.front_table), *self._warnings]
        if (found := self.uncertainty) is None:
            return []
        failing = [("The most likely failing parts:", found.failing_table)] * bool(found.failing_table)
        return [(found.headline, found.risk_table), *self._warnings, ("With 95% intervals:", found.table), *failing]

    @property
    def warnings(self) -> list[str]:
        """The notes of the answer under uncertainty, or those of the designs on its front."""
        answers = [self.uncertainty, *(each.uncertainty for each in self.front)]
        return list(dict.fromkeys(note for found in answers if found is not None for note in found.notes))

    @property
    def _warnings(self) -> list[tuple[str, list[list[str]]]]:
        return [(f"Warning: {note}", []) for note in self.warnings]

    @property
    def front_table(self) -> list[list[str]]:
        """The `front` as rows of text under a header: the objectives, the risks and the chosen variables."""
        problem = self.problem
        objectives, limited = ([problem.outputs[j] for j in each] for each in (problem.objectives, problem.constraints))
        rows = [[titled(o.robust_name, o.unit) for o in objectives] + [f"{o.name} risk" for o in limited]]
        rows[0] += [titled(v.name, v.unit) for v in problem.space.decided]
        for found in (each.uncertainty for each in self.front if each.uncertainty):
            risks = [f"{'below ' * found[o.name].bound}{found[o.name].probability:.3g}" for o in limited]
            values = [*map(found.objective, objectives), *risks, *(found.x[v.name] for v in problem.space.decided)]
            rows.append([f"{value:.5g}" if isinstance(value, float) else str(value) for value in values])
        return rows


def advise(
    problem: Problem,
    history: History,
    models: Callable[[], Models],
    recommend: Callable[[], Recommendation | None] | None,
    patient: bool = False,
) -> Advice:
    """It never fails, and fits no models to a large study unless it is `patient`. A front has no `recommend`."""
    done, advice = int(history.done.sum()), Advice(problem)
    try:
        advice = replace(advice, suspect=_suspect(problem, history))
        if patient and history.done.any() and not any(models().noise.values()):
            return advice
        with threads_for(done):
            if not (patient and recommend is None) and not may_be_rough(problem, history):
                return advice
        if min(done, _TUNED) * len(problem.outputs) > MOST_VALUES and not patient:
            return replace(advice, withheld=f"The outputs scatter. {_ASK if recommend else _ASK_FOR_NOISE}")
        design = recommend() if recommend else None
        noise = {name: size for name, size in models().noise.items() if size}
        return replace(advice, noise=noise, design=design if design and design.predicted else None)
    except Exception as error:
        logger.debug("The advice failed:", exc_info=True)
        return replace(
            advice, withheld=f"The outputs could not be checked for scatter ({type(error).__name__}: {error})."
        )


def advise_on_fit(problem: Problem, calibration: Callable[[], Calibration]) -> Advice:
    return _or_why_not(
        problem, lambda: Advice(problem, calibration=calibration()), "There is no calibration yet", "intervals"
    )


def advise_under_uncertainty(problem: Problem, answer: Callable[[], Advice]) -> Advice:
    return _or_why_not(problem, answer, "There are no statistics to show", "statistics")


def _or_why_not(problem: Problem, answer: Callable[[], Advice], lacking: str, sought: str) -> Advice:
    """Like `advise`, it never fails. Without an answer, it says why there is none."""
    try:
        return answer()
    except InputError as error:
        return Advice(problem, withheld=f"{lacking}: {error.problem.rstrip('.')}. {error.remedy}")
    except Exception as error:
        logger.debug("The %s could not be found:", sought, exc_info=True)
        return Advice(problem, withheld=f"The {sought} could not be found ({type(error).__name__}: {error}).")


def _suspect(problem: Problem, history: History) -> str:
    """A penalty of the wrong sign beats every real result. Only the user can tell that it is one."""
    if not problem.objectives or not history.done.any() or not (off := penalties(problem, history)).any():
        return ""
    for i in front(problem, history):
        if left_out := [j for j in problem.objectives if off[i, j]]:
            j = max(left_out, key=lambda j: abs(history.y[i, j]))
            return (
                f"Evaluation {i} is among the best, but its {problem.output_names[j]} = {history.y[i, j]:g} looks like "
                "a penalty and not a result. If it is one, withdraw it with `surrogate tell --replace`, and have the "
                "simulator fail there instead."
            )
    return ""
