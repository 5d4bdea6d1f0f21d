"""Large arrays as plain data, in under half the room that their digits would take."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.arrays import Floats


def packed(array: Floats) -> dict[str, Any]:
    return {"shape": list(array.shape), "float64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def unpacked(data: Mapping[str, Any]) -> Floats:
    array = np.frombuffer(base64.b64decode(data["float64"], validate=True), "<f8").reshape(data["shape"])
    if not np.isfinite(array).all():
        raise ValueError("an array is not finite")
    return array
