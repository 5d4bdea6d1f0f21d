"""What every view of a study says beside its best rows: how much the outputs scatter, and which design to build."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..base.errors import InputError
from ..base.normal import NORMAL_95
from ..base.threads import threads_for
from ..calibration.answer import Calibration
from ..data.history import History
from ..data.pareto import front
from ..data.penalties import penalties
from ..spec.problem import Problem
from ..spec.units import with_unit
from ..surrogates.models import Models
from .recommendation import CONFIDENCE, Recommendation, may_be_rough

MOST_VALUES, _TUNED = 6000, 1000
"""Results times outputs up to which a view fits the models unasked, which takes some seconds. Results beyond the
second number add little to that time, and are not counted."""
_UNKNOWN = "not known"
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
        return (
            f"The outputs are the models' estimates without the scatter, with 95% intervals. {self.confidence}".strip()
        )

    @property
    def confidence(self) -> str:
        """A sentence on how sure the design's limits are, or none if there are no limits."""
        assert self.design is not None
        chance = f"{min(math.floor(100 * self.design.probability), 99)}%"
        if not self.design.confident:
            return f"No design keeps every limit with a probability of {CONFIDENCE:.0%} yet; this one has {chance}."
        single = ", though a single run may break one" * any(
            self.design.noise[self.problem.output_names[j]] for j in self.problem.constraints
        )
        return f"The design keeps every limit with a probability of {chance}{single}." * bool(self.problem.constraints)

    @property
    def estimates(self) -> dict[str, str]:
        """Each number among the design's outputs as text, with its 95% interval unless it is exact."""
        assert self.design is not None
        numbers = {name: mean for name, mean in self.design.outputs.items() if name not in self.problem.curves}
        return {name: _estimate(mean, NORMAL_95 * self.design.std[name]) for name, mean in numbers.items()}

    @property
    def quantities(self) -> dict[str, str]:
        """The `estimates`, each with its unit."""
        units = self.problem.units
        return {
            name: text if text == _UNKNOWN else with_unit(text, units[name]) for name, text in self.estimates.items()
        }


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
    """It never fails either. Without an answer, it says why there is none."""
    try:
        return Advice(problem, calibration=calibration())
    except InputError as error:
        return Advice(problem, withheld=f"There is no calibration yet: {error.problem.rstrip('.')}. {error.remedy}")
    except Exception as error:
        logger.debug("The calibration failed:", exc_info=True)
        return Advice(problem, withheld=f"The intervals could not be found ({type(error).__name__}: {error}).")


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


def _estimate(mean: float, half: float) -> str:
    """The mean to the second digit of the interval's half width."""
    if math.isnan(mean):
        return _UNKNOWN
    if not half > 1e-6 * abs(mean):
        return f"{mean:.6g}"
    digits = 1 - math.floor(math.log10(half))
    if 0 <= digits <= 6:
        return f"{mean:z.{digits}f} ± {half:.{digits}f}"
    return f"{round(mean, digits):z.8g} ± {round(half, digits):g}"
