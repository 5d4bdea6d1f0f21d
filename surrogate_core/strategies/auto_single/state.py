"""What `auto` carries from one call to the next."""

from dataclasses import dataclass, field
from typing import Any

from ..protocol import State

KEPT = 50
"""Basins that are remembered. The state is stored with every iteration, and older basins have new best rows by now."""


@dataclass
class SearchState(State):
    """Basins are known by the id of their best row."""

    wide: dict[str, Any] = field(default_factory=dict)
    """The hyperparameters of the models of all rows."""
    local: dict[str, Any] = field(default_factory=dict)
    """Those of the last local models."""
    chosen: int = 0
    """The done rows when kernels and trends were last chosen."""
    rough: bool = False
    """Whether the models of all rows last found noise or roughness."""
    run: int = 0
    """Local steps since the last global one, not counting those that paid off."""
    last: tuple[int, int] | None = None
    """The last proposed row, if it was a local step, and its basin."""
    tries: dict[int, int] = field(default_factory=dict)
    """Steps in each basin since it last improved."""
    parked: dict[int, float] = field(default_factory=dict)
    """Basins that rest until a gain of this size is worth having."""

    def write(self) -> dict[str, Any]:
        return vars(self) | {"tries": list(self.tries.items())[-KEPT:], "parked": list(self.parked.items())[-KEPT:]}
