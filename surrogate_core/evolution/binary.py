"""Crossover and mutation on designs coded as strings of bits (Li 2007, section 2.4)."""

import numpy as np

from ..arrays import Floats, Mask
from ..space import Space

BITS = 10
"""For a real variable. A discrete one has as many as its levels need."""


def breed(
    space: Space, mothers: Floats, fathers: Floats, crossover: float, mutation: float, rng: np.random.Generator
) -> Floats:
    """A child for each pair: cut at one place with the chance `crossover`, each bit flipped with `mutation`."""
    widths = [(v.levels - 1).bit_length() if v.levels else BITS for v in space.free]
    genes, other = _encode(mothers, widths), _encode(fathers, widths)
    count, length = genes.shape
    cuts = np.where(rng.random(count) < crossover, rng.integers(1, max(length, 2), count), length)
    genes = np.where(np.arange(length) < cuts[:, None], genes, other)
    return space.snap(_decode(genes ^ (rng.random(genes.shape) < mutation), widths))


def _encode(u: Floats, widths: list[int]) -> Mask:
    codes = (np.rint(np.clip(u[:, i], 0, 1) * (2**width - 1)).astype(np.int64) for i, width in enumerate(widths))
    return np.hstack([code[:, None] >> np.arange(w)[::-1] & 1 for code, w in zip(codes, widths, strict=True)]) > 0


def _decode(genes: Mask, widths: list[int]) -> Floats:
    parts = np.split(genes, np.cumsum(widths)[:-1], axis=1)
    return np.column_stack(
        [part @ 2.0 ** np.arange(w)[::-1] / (2**w - 1) for part, w in zip(parts, widths, strict=True)]
    )
