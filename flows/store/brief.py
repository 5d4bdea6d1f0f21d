"""Values as the views give them: a curve in brief, and never as its thousands of numbers."""

import math
from typing import Any

import numpy as np

from surrogate_core.base.curve import Curve
from surrogate_core.spec.units import quantity, with_unit


def in_words(value: Any, unit: str) -> str:
    """A value with its unit. Of a curve it gives the length and the range of the values."""
    if not isinstance(value, Curve):
        return quantity(value, unit)
    return f"{value!r} ({with_unit(f'{value.values.min():.4g} to {value.values.max():.4g}', unit)})"


def for_json(value: Any) -> Any:
    """Plain data with None for what is not finite, and with an outline in place of each curve."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "fi" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return for_json(value.tolist())
    if isinstance(value, Curve):
        x, y = value.abscissae, value.values
        return {"points": len(y), "from": float(x[0]), "to": float(x[-1]), "min": float(y.min()), "max": float(y.max())}
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return value
