"""Public test functions for emulators (Surjanovic and Bingham's library), each on the unit cube."""

import numpy as np


def _stretched(U: np.ndarray, lower: list[float], upper: list[float]) -> np.ndarray:
    return (np.array(lower) + U * (np.array(upper) - lower)).T


def borehole(U: np.ndarray) -> np.ndarray:
    lower, upper = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
    rw, r, Tu, Hu, Tl, Hl, L, Kw = _stretched(U, lower, upper)
    ratio = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (ratio * (1 + 2 * L * Tu / (ratio * rw**2 * Kw) + Tu / Tl))


def wing_weight(U: np.ndarray) -> np.ndarray:
    lower, upper = [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025], [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08]
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = _stretched(U, lower, upper)
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return 0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * shape * (load * gross) ** 0.49 + area * paint


def robot_arm(U: np.ndarray) -> np.ndarray:
    return abs((U[:, 4:] * np.exp(2j * np.pi * U[:, :4].cumsum(axis=1))).sum(axis=1))


def friedman(U: np.ndarray) -> np.ndarray:
    """Five of its ten variables do not matter."""
    return 10 * np.sin(np.pi * U[:, 0] * U[:, 1]) + 20 * (U[:, 2] - 0.5) ** 2 + 10 * U[:, 3] + 5 * U[:, 4]


def dette_pepelyshev(U: np.ndarray) -> np.ndarray:
    a, b, c = U[:, :3].T
    tail = np.log1p(U[:, 2:].cumsum(axis=1)[:, 1:]) @ np.arange(4, 9)
    return 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2 + 16 * np.sqrt(c + 1) * (2 * c - 1) ** 2 + tail


FUNCTIONS = {
    "borehole": (borehole, 8),
    "wing weight": (wing_weight, 10),
    "robot arm": (robot_arm, 8),
    "Friedman": (friedman, 10),
    "Dette-Pepelyshev": (dette_pepelyshev, 8),
}
