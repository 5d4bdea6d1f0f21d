"""Sasena's (2002) switch between global and local search, as Turner et al. (2003) describe it."""

from dataclasses import dataclass

GLOBAL_POINTS = 5
SETTLED_POINTS = 3
CLOSE = 1e-3


@dataclass(frozen=True)
class Switch:
    """Five points of maximum variance, then the predicted optimum until it stops moving, and so on."""

    local: bool = False
    count: int = 0

    def after(self, distance: float) -> "Switch":
        """The phase after a point at `distance` from the nearest other, as a share of the box."""
        count = self.count + 1 if not self.local or distance < CLOSE else 0
        if count >= (SETTLED_POINTS if self.local else GLOBAL_POINTS):
            return Switch(not self.local)
        return Switch(self.local, count)
