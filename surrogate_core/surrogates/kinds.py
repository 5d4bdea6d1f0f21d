"""Read back the models that the strategies for models build."""

from collections.abc import Callable, Mapping
from typing import Any

from ..base.errors import InputError
from .blend.model import Blend
from .dependent import CoupledOutput
from .spline import Spline

KINDS: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "blend": Blend.from_dict,
    "bspline": Spline.from_dict,
    "dependent": CoupledOutput.from_dict,
}


def load(data: Mapping[str, Any]) -> Any:
    """The model whose `to_dict()` gave `data`."""
    try:
        if data["format"] != 1:
            raise ValueError(f"its format is {data['format']!r}, and this version reads 1")
        return KINDS[data["kind"]](data)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError("model", f"it cannot be read ({error!r})", "Give what to_dict() returned.") from None
