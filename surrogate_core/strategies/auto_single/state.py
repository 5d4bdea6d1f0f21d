"""What `auto` carries from one call to the next."""

from dataclasses import dataclass, field
from typing import Any

from ..protocol import State


@dataclass
class SearchState(State):
    wide: dict[str, Any] = field(default_factory=dict)
    """The hyperparameters of the models of all rows."""
    local: dict[str, Any] = field(default_factory=dict)
    """Those of the last local models."""
    chosen: int = 0
    """The done rows when kernels and trends were last chosen."""
    run: int = 0
    """Local steps since the last global one."""
