"""Where a genetic strategy stands. It is the strategy's stored state, so a study resumes with its population."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...base.arrays import Floats
from ..protocol import State


@dataclass
class Generation(State):
    """`stage` says what follows once the `queue` has been sent and the rows from `since` on are back."""

    members: Floats = field(default_factory=lambda: np.empty(0))
    queue: Floats = field(default_factory=lambda: np.empty(0))
    since: int = 0
    origin: str = "start"
    stage: Literal["screen", "breed", "stop"] = "breed"
    shares: list[float] = field(default_factory=list)
    """The non-dominated share of the population, in the last few generations."""
    rows: list[int] = field(default_factory=list)
    """The number of rows at the end of each of those."""
    number: int = 0
    models: dict[str, Any] = field(default_factory=dict)
