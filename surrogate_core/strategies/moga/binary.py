"""Crossover and mutation on designs coded as strings of bits (Li 2007, section 2.4)."""

import numpy as np

from ...base.arrays import Floats, Mask
from ...spec.space import Space
from ...spec.variables import Free, Integer

BITS = 10
"""For a real variable, a thousandth of its range. A discrete one has as many as its levels need."""


def breed(
    space: Space, mothers: Floats, fathers: Floats, crossover: float, mutation: float, rng: np.random.Generator
) -> Floats:
    """A child for each pair: cut at one place with the chance `crossover`, each bit flipped with `mutation`."""
    widths = [_width(variable) for variable in space.free]
    genes, other = _encode(mothers, widths), _encode(fathers, widths)
    count, length = genes.shape
    cuts = np.where(rng.random(count) < crossover, rng.integers(1, max(length, 2), count), length)
    genes = np.where(np.arange(length) < cuts[:, None], genes, other)
    return space.snap(_decode(genes ^ (rng.random(genes.shape) < mutation), widths, space.real))


def _width(variable: Free) -> int:
    if not variable.levels:
        return BITS
    uneven = isinstance(variable, Integer) and variable.log
    return (variable.levels - 1).bit_length() + 6 * uneven


def _encode(u: Floats, widths: list[int]) -> Mask:
    codes = (np.clip(u[:, i] * 2**width, 0, 2**width - 1).astype(np.int64) for i, width in enumerate(widths))
    return np.hstack([code[:, None] >> np.arange(w)[::-1] & 1 for code, w in zip(codes, widths, strict=True)]) > 0


def _decode(genes: Mask, widths: list[int], real: Mask) -> Floats:
    """The codes of a real variable reach both its bounds; those of a discrete one stand for equal cells."""
    parts = np.split(genes, np.cumsum(widths)[:-1], axis=1)
    codes = np.column_stack([part @ 2.0 ** np.arange(part.shape[1])[::-1] for part in parts])
    sizes = 2.0 ** np.array(widths)
    return np.asarray(np.where(real, codes / (sizes - 1), (codes + 0.5) / sizes))
