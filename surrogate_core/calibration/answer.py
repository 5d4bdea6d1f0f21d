"""The answer of a calibration, as the user gets it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Value, root_mean_square
from ..base.layout import aligned
from ..spec.units import quantity, with_unit


@dataclass(frozen=True)
class Parameter:
    """One calibrated variable.

    Attributes:
        value: The value that fits best.
        std: Its standard deviation. It is NaN for a variable with `choices`.
        interval: The ends of its 95% interval, or None for a variable with `choices`.
        determined: Whether the data narrows it down within its bounds.
        at_bound: Whether the best fit lies on one of its bounds.
    """

    value: Value
    std: float
    interval: tuple[float, float] | None
    determined: bool = True
    at_bound: bool = False

    @property
    def remark(self) -> str:
        """What is amiss with it in a few words, or nothing."""
        return "not determined" if not self.determined else "at its bound" if self.at_bound else ""


@dataclass(frozen=True, eq=False)
class Agreement:
    """How the best run meets the data of one output. A single number has arrays of one.

    Attributes:
        abscissae: Where a curve was measured, in ascending order, or None for a number.
        measured: The data.
        simulated: The best run's values there.
        noise: The standard deviation of each measurement.
        source: Whether that noise is "stated", "estimated" or, for want of data, "assumed".
        explained: Whether noise explains the residuals.
    """

    abscissae: Floats | None
    measured: Floats
    simulated: Floats
    noise: Floats
    source: str
    explained: bool

    @property
    def residuals(self) -> Floats:
        """The data less the simulation."""
        return self.measured - self.simulated

    @property
    def misfit(self) -> float:
        """The root mean square of the residuals, in the output's unit."""
        return root_mean_square(self.residuals)

    @property
    def typical_noise(self) -> float:
        return root_mean_square(self.noise)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Mapping[str, Parameter]):
    """What `Study.calibration` gives: a mapping from each variable that is not fixed to its `Parameter`.

    Attributes:
        id: The row that fits best.
        correlations: The correlation of each two numeric variables, as `correlations[a][b]`.
        outputs: The `Agreement` of each output that is matched.
        notes: Sentences on all that should make you wary of the answer. If there are none, the fit is sound.
        settled: Whether more runs near the best one would leave the answer as it is.
        sampled: Whether the intervals come from sampling the posterior, since the misfit is far from quadratic.
        rough: Whether the simulator's own scatter matters to the fit, so that the best row is also the luckiest.
    """

    parameters: dict[str, Parameter]
    id: int
    correlations: dict[str, dict[str, float]]
    outputs: dict[str, Agreement]
    notes: list[str]
    settled: bool
    sampled: bool
    rough: bool
    units: Mapping[str, str]

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def table(self) -> list[list[str]]:
        """The parameters as rows of text under a header, with the digits that their intervals warrant."""
        rows = [[name, *_cells(each, self.units[name]), each.remark] for name, each in self.items()]
        table = [["parameter", "value", "95% interval", "remark"], *rows]
        return table if any(each.remark for each in self.values()) else [row[:-1] for row in table]

    @property
    def summary(self) -> list[str]:
        """For each output, a sentence on its misfit and its noise."""
        sentences = []
        for name, each in self.outputs.items():
            misfit, noise = (with_unit(f"{size:.3g}", self.units[name]) for size in (each.misfit, each.typical_noise))
            mean = "" if each.abscissae is None else " (root mean square)"
            sentences.append(f"{name} misses its data by {misfit}{mean}, and the {each.source} noise is {noise}.")
        return sentences

    def to_dict(self) -> dict[str, Any]:
        """All but the arrays, as plain data."""
        parameters = {
            name: vars(each) | {"std": None if each.interval is None else each.std} for name, each in self.items()
        }
        outputs = {
            name: {
                "misfit": each.misfit,
                "noise": each.typical_noise,
                "source": each.source,
                "explained": each.explained,
            }
            for name, each in self.outputs.items()
        }
        own = {key: getattr(self, key) for key in ("id", "correlations", "notes", "settled", "sampled", "rough")}
        return {"parameters": parameters, "outputs": outputs, **own}

    def __repr__(self) -> str:
        return "\n".join([*aligned(self.table)[0], *self.summary, *self.notes])


def _cells(parameter: Parameter, unit: str) -> list[str]:
    """Digits down to the second of the interval's width."""
    if parameter.interval is None:
        return [quantity(parameter.value, unit), ""]
    low, high = parameter.interval
    size = max(abs(low), abs(high))
    digits = int(np.clip(np.floor(np.log10(size)) - np.floor(np.log10(high - low)) + 2, 3, 12)) if high > low else 12
    value, *ends = (f"{float(f'{number:.{digits}g}'):.{max(digits, 6)}g}" for number in (parameter.value, low, high))
    return [with_unit(value, unit), " to ".join(ends)]
