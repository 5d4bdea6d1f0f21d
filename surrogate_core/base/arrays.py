"""Array types, and the symbols that docstrings use for shapes.

n: rows of the history; d: free variables; m: outputs; k: points in a batch; r: rules.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Value = float | int | str | bool
