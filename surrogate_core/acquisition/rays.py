"""The hypervolume improvement along a fixed number of rays, whose cost does not grow with the objectives' boxes.

A hypervolume is proportional to the mean, over rays from the reference point, of the dominated length to the power
of the number of objectives (Deng and Zhang 2019; Golovin and Zhang 2020). A point lengthens a ray if it beats the
ray's end in every objective, and then by the least of its gains, for which the least of their means stands in.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats
from .hypervolume import log_sum


@dataclass(frozen=True)
class RayImprovement:
    """`levels` (objectives, rays) are the costs at which the rays leave the dominated region."""

    levels: Floats
    directions: Floats
    lengths: Floats
    room: Floats
    """By how much each ray can grow before it meets the floor."""

    @classmethod
    def over(cls, costs: Floats, reference: Floats, floor: Floats, rng: np.random.Generator, rays: int = 64) -> Self:
        """The criterion for improving on `costs` (n, objectives), which should have ranges near 1."""
        directions = np.abs(rng.standard_normal((len(reference), rays))) + 1e-9
        directions /= np.linalg.norm(directions, axis=0)
        lengths = ((reference - costs)[:, :, None] / directions).min(axis=1).max(axis=0, initial=0.0)
        room = np.maximum(((reference - floor)[:, None] / directions).min(axis=0) - lengths, 1e-12)
        return cls(reference[:, None] - lengths * directions, directions, lengths, room)

    def __call__(self, log_chance: Floats, gain: Floats) -> Floats:
        """As `HypervolumeImprovement`, up to a constant."""
        power, longer = len(self.levels), np.minimum((gain / self.directions).min(axis=1), self.room)
        growth = power * np.log1p(longer / np.maximum(self.lengths, 1e-12))
        added = power * np.log(self.lengths + longer) + np.log(-np.expm1(-growth))
        return log_sum(log_chance.sum(axis=1) + added)
