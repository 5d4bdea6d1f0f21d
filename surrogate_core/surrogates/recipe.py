"""How a study's outputs are to be modelled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from ..spec.problem import Problem

MANY_OUTPUTS = 8
"""Tuning a blend for each of more outputs would keep the simulators, or a reader, waiting."""


@dataclass(frozen=True)
class Recipe:
    """What `fit` is to do. `kernel`, `trend` and `method` are those of `Kriging`."""

    outputs: tuple[int, ...]
    """The indices of the outputs to model."""
    kind: str = "kriging"
    """A name in the table of model kinds."""
    transform: Literal["none", "linear", "log"] = "none"
    """With "linear", objectives are scaled and turned so that less is better. "log" also tries logarithms."""
    most_rows: int | None = None
    """Past this many rows, the models see a representative part."""
    calibrated: bool = True
    """False gives the most likely variance. The wider intervals that cover 95% would make a search wander."""
    refit: Literal["when grown", "tune", "choose", "apart"] = "when grown"
    """What kriging does with a warm start: keep it until the data has grown, tune it now, or also choose the kernel.

    "apart" chooses and tunes without crowded rows. Those on a front would make the model too sure of what lies beyond.
    """
    kernel: str = "auto"
    trend: str = "auto"
    method: str = "likelihood"
    rough: bool = False
    """Whether kriging looks for roughness in outputs that are not declared noisy."""
    scattering: tuple[int, ...] = ()
    """Outputs that are known to be rough, so that a blend need not find it in their values."""
    focus: int | None = None
    """The row around which a search expects a bowl. Such models also try the logarithms of positive variables."""
    hurried: bool = False
    """Whether blends take turns at being tuned, which keeps an iteration short."""
    borrowing: bool = False
    """Whether each model also takes the partial rows that have its output."""
    composing: bool = False
    """Whether a formula is `Linearised` from models of its parts. The published methods model it like any output."""
    gradients: bool = False
    """Whether the models take the derivatives that the rows have. The published methods take values only."""
    local: bool = False
    """Whether models with gradients need to hold only near the `focus`."""

    @classmethod
    def for_search(cls, problem: Problem, most_rows: int, **settings: Any) -> Self:
        """Scaled kriging models of the objectives and the limited outputs."""
        outputs = tuple(dict.fromkeys(problem.objectives + problem.constraints))
        return cls(outputs, most_rows=most_rows, **{"transform": "linear", "borrowing": True, **settings})

    @classmethod
    def for_models(cls, outputs: tuple[int, ...]) -> Self:
        """The models of outputs whose goal is to be modelled."""
        return cls(outputs, "blend", rough=True, hurried=len(outputs) > MANY_OUTPUTS, gradients=True)

    @classmethod
    def for_user(cls, outputs: Iterable[int]) -> Self:
        """The models that a study hands out for its other outputs."""
        return cls(tuple(outputs), "light blend", rough=True, gradients=True)
