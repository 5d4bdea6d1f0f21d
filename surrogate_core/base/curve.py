"""A curve: the values of one output over an abscissa, such as a voltage over time."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from . import limits
from .arrays import Floats

SLACK, ROUNDING = 2e-4, 1e-5
"""A curve's end holds for one more of its steps, or for the rounding of its abscissa, but never for more than the first
share of its range. Solvers print six or seven digits, and some start a tiny step after 0."""
LOOP = 1.25
"""Sorting shortens the way up and down a shuffled curve. If it makes the way this much longer, there are branches."""

_shared: WeakValueDictionary[int, Floats] = WeakValueDictionary()
"""Abscissae by their hash. Most simulators give the same ones in every run, and then they are held once."""


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """The result of an output with `over`. Between its points it is a straight line. NumPy sees its `values`.

    Attributes:
        abscissae: The places (p,), in ascending order. One may stand twice, as at a jump.
        values: The output (p,) at each of them.
    """

    abscissae: Floats
    values: Floats

    def __post_init__(self) -> None:
        known = _shared.setdefault(hash(self.abscissae.tobytes()), self.abscissae)
        if np.array_equal(known, self.abscissae):
            object.__setattr__(self, "abscissae", known)
        self.abscissae.flags.writeable = self.values.flags.writeable = False

    @classmethod
    def of(cls, abscissae: Any, values: Any, over: str = "its abscissa") -> Self:
        """The curve of two lists in any order. A `ValueError` has the rest of a sentence on why they are none."""
        y, x = numbers(values, "is"), numbers(abscissae, f"is given over {over}, which is")
        if len(x) != len(y):
            raise ValueError(f"has {len(y)} values, but {over} has {len(x)}")
        if not 2 <= len(y) <= limits.CURVE_POINTS:
            raise ValueError(f"has {len(y)} point{'s' * (len(y) != 1)}, and a curve has 2 to {limits.CURVE_POINTS}")
        if len(bad := np.flatnonzero(~np.isfinite(x))):
            raise ValueError(f"has no finite {over} at point {bad[0] + 1} of {len(x)}")
        if len(bad := np.flatnonzero(~np.isfinite(y))):
            raise ValueError(f"is not finite at {len(bad)} of {len(y)} points, first at {over} = {x[bad[0]]:g}")
        order = ascending(x, y, over)
        if x[order[0]] == x[order[-1]]:
            raise ValueError(f"has all its points at {over} = {x[0]:g}")
        return cls(x[order], y[order])

    def at(self, places: Floats | float) -> Floats:
        """The values at these places. They are NaN beyond the curve's ends: nothing is extrapolated."""
        first, last = self.reach
        return np.where((first <= places) & (places <= last), np.interp(places, self.abscissae, self.values), np.nan)

    def covers(self, first: float, last: float) -> bool:
        """Whether `at` has a value from `first` to `last`."""
        start, end = self.reach
        return bool(start <= first and last <= end)

    def encode(self) -> dict[str, str]:
        """Plain data with every bit of the numbers, in under half the room that their digits would take."""
        arrays = {"abscissae": self.abscissae, "values": self.values}
        return {key: base64.b64encode(array.astype("<f8").tobytes()).decode() for key, array in arrays.items()}

    @classmethod
    def decode(cls, data: Mapping[str, str]) -> Self:
        """The curve that `encode` described."""
        x, y = (np.frombuffer(base64.b64decode(data[key], validate=True), "<f8") for key in ("abscissae", "values"))
        if len(x) != len(y) or len(x) < 2:
            raise ValueError("a curve's two lists do not fit")
        return cls(x, y)

    @property
    def reach(self) -> tuple[float, float]:
        """The first and the last place at which it has a value."""
        x = self.abscissae
        first, last, steps = float(x[0]), float(x[-1]), (np.ptp(x[:2]), np.ptp(x[-2:]))
        before, after = (
            min(step + ROUNDING * abs(end), SLACK * (last - first))
            for end, step in zip((first, last), steps, strict=True)
        )
        return first - float(before), last + float(after)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve):
            return NotImplemented
        return np.array_equal(self.values, other.values) and np.array_equal(self.abscissae, other.abscissae)

    def __hash__(self) -> int:
        return hash((self.values + 0.0).tobytes())

    def __repr__(self) -> str:
        return f"curve of {len(self)} points"


def numbers(given: Any, subject: str) -> Floats:
    """A list, an array or a Series as a new array (p,), with NaN for what is masked or None."""
    try:
        array = np.ma.asarray(list(given) if isinstance(given, range) else given)
        if array.ndim and array.size == max(array.shape) and array.dtype.kind in "iufO":
            texts = array.dtype.kind == "O" and any(isinstance(item, str | bytes) for item in array.ravel())
            if not texts:
                return np.array(np.ma.filled(array.astype(np.float64), np.nan), dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{subject} not a list of real numbers: {given!r:.60}")


def ascending(x: Floats, y: Floats, over: str) -> Any:
    """The order that sorts the points. A loop, such as loading and unloading, has no such order and is refused."""
    falling = len(x) > 1 and bool((np.diff(x) <= 0).all())
    order = np.arange(len(x))[::-1] if falling else np.argsort(x, kind="stable")
    directions = np.sign(np.diff(x))
    sweeps = np.count_nonzero(np.diff(directions[directions != 0])) < len(x) / 3
    if sweeps and abs(np.diff(y[order] / 2)).sum() > LOOP * abs(np.diff(y / 2)).sum():
        raise ValueError(f"goes back and forth in {over}, with different values; give it over time or a step's number")
    return order
