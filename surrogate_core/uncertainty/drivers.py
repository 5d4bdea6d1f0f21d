"""Where a limit is most likely broken, and which variables take a part there."""

import warnings

import numpy as np
from scipy.optimize import minimize

from ..base.arrays import Floats
from ..spec.outputs import Output
from .risk import Risks, Side

_STEP = 1e-3
"""For differences, in standard deviations."""
_PARTS = 64
"""Failing parts over which the drivers are averaged."""


def failing_point(risks: Risks, output: Output) -> Floats | None:
    """The independent normals (m,) nearest to 0 at which the output breaks a limit (Hasofer and Lind 1974), if any."""
    z = risks.sample.z[risks.expected_broken[output.name]]
    if not len(z):
        return None
    start = z[np.linalg.norm(z, axis=1).argmin()]
    if _margins(risks, output, 0 * start[None])[0] <= 0:
        return np.zeros(len(start))
    size = float(np.linalg.norm(_slopes(risks, output, start[None]))) or 1.0
    kept = {
        "type": "ineq",
        "fun": lambda z: -_margins(risks, output, z[None]) / size,
        "jac": lambda z: -_slopes(risks, output, z[None]) / size,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        found = minimize(lambda z: (z @ z / 2, z), start, jac=True, method="SLSQP", constraints=kept, tol=1e-5).x
    usable = (
        np.isfinite(found).all() and abs(found).max() < 8 and abs(_margins(risks, output, found[None])[0]) < 0.01 * size
    )
    return np.asarray(found if usable else start)


def importance(risks: Risks, output: Output) -> dict[str, float]:
    """Each variable's share in the margin's squared slope, over the failing parts. The largest comes first.

    For one flat limit these are the usual importance factors. Slopes are taken along each variable's own normal.
    """
    inputs, broken = risks.responses.inputs, risks.expected_broken[output.name]
    if not broken.any():
        return {}
    z = risks.sample.z[risks.sample.draw(broken, _PARTS, np.random.default_rng(0))]
    slopes = np.linalg.solve(inputs.root, _slopes(risks, output, z).T).T
    squares = (slopes / (abs(slopes).max(axis=1, keepdims=True) + 1e-300)) ** 2
    shares = (squares / (squares.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return {inputs.names[i]: float(shares[i] / shares.sum()) for i in np.argsort(-shares)} if shares.any() else {}


def _margins(risks: Risks, output: Output, z: Floats) -> Floats:
    y = risks.responses.expected(output.name, risks.responses.inputs.points(risks.design, z))
    return np.asarray(np.min([side.margin(y) for side in Side.of(output)], axis=0))


def _slopes(risks: Risks, output: Output, z: Floats) -> Floats:
    steps = _STEP * np.vstack([np.eye(z.shape[1]), -np.eye(z.shape[1])])
    up, down = (
        _margins(risks, output, (z[:, None] + steps).reshape(-1, z.shape[1])).reshape(len(z), 2, -1).swapaxes(0, 1)
    )
    return np.asarray(np.where(np.minimum(up, down) > -1e299, up - down, 0.0) / (2 * _STEP))
