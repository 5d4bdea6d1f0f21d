"""What a study with uncertain inputs answers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..base.arrays import Value
from ..base.errors import InputError, number, suggest
from ..base.layout import aligned, estimate_words
from ..base.threads import threads_for
from ..spec.outputs import LEAST_RISK, Output
from ..spec.units import titled, with_unit
from .assessment import Assessment
from .drivers import failing_point, importance
from .notes import notes
from .risk import Chance
from .statistics import Estimate, Statistics

Interval = tuple[float, float]
QUANTILES = (0.05, 0.5, 0.95)
"""Those that tables show."""
_NAMED = 3
"""Variables or outputs that a sentence names."""
_WIDTH = 100
"""Columns of a usual terminal."""


@dataclass(frozen=True, eq=False, repr=False)
class OutputUncertainty:
    """How one output scatters. Every interval is a 95% one, and holds the models' doubt and the sampling error.

    Attributes:
        mean: Its mean, with `mean_interval`.
        std: Its standard deviation, with `std_interval`.
        probability: That of breaking its limits, with `probability_interval`. Both are 0 if it has no limit.
        bound: Whether the models see no failure at all. Then `probability` is the upper end of the interval.
        failing_point: The most likely values of the variables at which it breaks a limit, or None if none is seen.
        drivers: Each uncertain variable's share in its failures, the largest first.
    """

    mean: float
    mean_interval: Interval
    std: float
    std_interval: Interval
    probability: float
    probability_interval: Interval
    bound: bool
    failing_point: dict[str, Value] | None
    drivers: dict[str, float]
    statistics: Statistics
    _quantiles: dict[float, Estimate] = field(default_factory=dict)

    @property
    def scatters(self) -> bool:
        """Whether it differs between parts by more than the models' rounding."""
        return self.std > 1e-7 * abs(self.mean)

    def quantile(self, q: float) -> float:
        """The value below which the share q of the parts lies."""
        return self._quantile(q)[0]

    def quantile_interval(self, q: float) -> Interval:
        """The 95% interval of that value."""
        return self._quantile(q)[1]

    def to_dict(self) -> dict[str, Any]:
        plain = {key: value for key, value in vars(self).items() if key not in ("statistics", "_quantiles")}
        quantiles = [{"q": q, "value": self.quantile(q), "interval": self.quantile_interval(q)} for q in QUANTILES]
        return plain | {"quantiles": quantiles}

    def __repr__(self) -> str:
        keys = ("mean", "mean_interval", "std", "std_interval", "probability", "probability_interval")
        return f"OutputUncertainty({', '.join(f'{key}={getattr(self, key)!r}' for key in keys)})"

    def _quantile(self, q: float) -> Estimate:
        if not LEAST_RISK <= number(q, "q") <= 1 - LEAST_RISK:
            raise InputError("q", f"got {q!r}", f"Give a share at least {LEAST_RISK:g} from 0 and from 1, like 0.95.")
        if q not in self._quantiles:
            with threads_for(0):
                self._quantiles[q] = self.statistics.quantile(q)
        return self._quantiles[q]


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Mapping[str, OutputUncertainty]):
    """The answer of `Study.uncertainty`: an `OutputUncertainty` for each output that is a number, by its name.

    Attributes:
        x: The design. A variable with a distribution has its stated mean, or else its mode or its middle.
        probability: That of breaking any limit, with its 95% `probability_interval`.
        bound: Whether the models see no failure at all. Then `probability` is the upper end of the interval.
        settled: Whether each probability is known to 5% or is negligible. Without limits, whether each mean and
            standard deviation is known to 1% of the latter.
        notes: Sentences on what limits the answer, such as runs that crashed.
    """

    x: dict[str, Value]
    outputs: Mapping[str, OutputUncertainty]
    probability: float
    probability_interval: Interval
    bound: bool
    settled: bool
    notes: list[str]
    assessment: Assessment

    @classmethod
    def of(cls, found: Assessment, x: dict[str, Value], spent: bool = False) -> "Uncertainty":
        """`spent` says that the budget is."""
        problem = found.responses.problem
        outputs = {o.name: _output(found, o, x) for o in problem.outputs if o.name in found.statistics}
        any_ = found.overall or _NO_LIMIT
        return cls(
            x, outputs, any_.probability, any_.interval, any_.bound, found.settled, [*notes(found, spent)], found
        )

    def __getitem__(self, name: str) -> OutputUncertainty:
        if name not in self.outputs:
            raise KeyError(f"{name!r} is no output with statistics. {suggest(name, self.outputs)}")
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __deepcopy__(self, memo: object) -> "Uncertainty":
        return self

    def objective(self, output: Output) -> float:
        """An output's mean, made worse by its `spread` times its standard deviation."""
        return self[output.name].mean + output.sign * output.spread * self[output.name].std

    @property
    def headline(self) -> str:
        """The answer in a sentence."""
        found = self.assessment
        if not found.overall:
            units, name = found.responses.problem.units, (found.wanted or [*self])[0]
            mean, std = (with_unit(f"{value:.4g}", units[name]) for value in (self[name].mean, self[name].std))
            return f"The output {name} has a mean of {mean} and a standard deviation of {std}."
        what = f"The limit on {found.limited[0].name}" if len(found.limited) == 1 else "Some limit"
        if self.bound:
            return f"{what} is broken with a probability below {self.probability:.2g}."
        low, high = self.probability_interval
        return f"{what} is broken with a probability of {self.probability:.3g} (95% interval {low:.3g} to {high:.3g})."

    @cached_property
    def table(self) -> list[list[str]]:
        """Each output's statistics as rows of text under a header."""
        units = self.assessment.responses.problem.units
        header = ["output", "mean", "std", *(f"{q:.0%} quantile" for q in QUANTILES)]
        rows = [header]
        for name, each in self.items():
            std = _plus_minus(each.std, each.std_interval) if each.scatters or math.isnan(each.std) else "0"
            quantiles = (_plus_minus(each.quantile(q), each.quantile_interval(q)) for q in QUANTILES)
            rows.append([titled(name, units[name]), _plus_minus(each.mean, each.mean_interval), std, *quantiles])
        return rows

    @property
    def risk_table(self) -> list[list[str]]:
        """Each limit's probability of being broken as rows of text under a header, or no rows without limits."""
        found, rows = self.assessment, list[list[str]]()
        for output in found.limited:
            chance, drivers = found.chances[output.name], [*self[output.name].drivers.items()][:_NAMED]
            driven = ", ".join(f"{name} {share:.0%}" for name, share in drivers if share >= 0.05)
            rows.append([output.name, *_chance_cells(chance), _verdict(output, chance), driven])
        rows += [["any limit", *_chance_cells(found.overall), "", ""]] if found.overall and len(rows) > 1 else []
        table = [["limit on", "probability", "95% interval", "allowed", "driven by"], *rows]
        stated = any(output.risk for output in found.limited)
        return [row if stated else row[:3] + row[4:] for row in table] if rows else []

    @property
    def failing_table(self) -> list[list[str]]:
        """The most likely failing point of each limit as rows of text under a header, or no rows if there is none."""
        points = {name: each.failing_point for name, each in self.items() if each.failing_point}
        variables = self.assessment.responses.problem.space.uncertain if points else ()
        rows = [
            [titled(v.name, v.unit), f"{self.x[v.name]:.5g}", *(f"{x[v.name]:.5g}" for x in points.values())]
            for v in variables
        ]
        return [["variable", "nominal", *(f"{name} fails at" for name in points)], *rows] if rows else []

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        keys = ("x", "probability", "probability_interval", "bound", "settled", "notes")
        return {key: getattr(self, key) for key in keys} | {"outputs": {n: each.to_dict() for n, each in self.items()}}

    def __repr__(self) -> str:
        tables = (table for table in (self.risk_table, self.table) if table)
        lines = [line for table in tables for block in aligned(table, _WIDTH) for line in block]
        return "\n".join([self.headline, *lines, *(f"Warning: {note}" for note in self.notes)])


_NO_LIMIT = Chance(0.0, (0.0, 0.0), False, True)


def _output(found: Assessment, output: Output, x: Mapping[str, Value]) -> OutputUncertainty:
    statistics, chance = found.statistics[output.name], found.chances.get(output.name, _NO_LIMIT)
    point, drivers = None, dict[str, float]()
    if output.limited and not chance.bound and (z := failing_point(found.risks, output)) is not None:
        inputs = found.responses.inputs
        values = inputs.problem.space.amounts(inputs.points(found.design, z[None])[0], inputs.names)
        point, drivers = {**x, **{name: float(v) for name, v in values.items()}}, importance(found.risks, output)
    mean, std = statistics.moments
    return OutputUncertainty(*mean, *std, chance.probability, chance.interval, chance.bound, point, drivers, statistics)


def _chance_cells(chance: Chance) -> list[str]:
    low, high = chance.interval
    return [f"below {high:.2g}" if chance.bound else f"{chance.probability:.3g}", f"{low:.3g} to {high:.3g}"]


def _verdict(output: Output, chance: Chance) -> str:
    if output.risk is None:
        return ""
    low, high = chance.interval
    kept = high <= output.risk or chance.assurance >= 0.95
    return f"{output.risk:g}: {'kept' if kept else 'exceeded' if low > output.risk else 'in doubt'}"


def _plus_minus(value: float, interval: Interval) -> str:
    return estimate_words(value, max(interval[1] - value, value - interval[0]))
