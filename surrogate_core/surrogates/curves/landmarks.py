"""Where each curve has its peaks, dips, fronts or kinks."""

import numpy as np

from ...base.arrays import Floats, Ints

FEATURES = {"peak": 3, "dip": 3, "front": 2, "kink": 2}
"""How many of each are looked for. Differences magnify noise, so a third front or kink is seldom a real one."""
REACH = 0.01
"""The share of the points over which a difference is taken, so that it sees past roughness."""


def landmarks(axis: Floats, values: Floats, feature: str, count: int) -> Floats:
    """The centres (n, count) of each curve's most prominent features, in order, beside the logs of their widths.

    They are the moments of a feature's upper half, which move smoothly where its highest point jumps along the grid.
    """
    signal, rows, steps = _signal(axis, values, feature), np.arange(len(values)), np.gradient(axis)
    saddles, centres, widths = np.full(signal.shape, -np.inf), [], []
    for found in range(count):
        top = (signal - saddles if found else signal).argmax(axis=1)
        lowest = _lowest_since(signal, top)
        foot = np.maximum(np.maximum(lowest[:, 0], lowest[:, -1]), saddles[rows, top])
        weights = np.maximum(lowest - (signal[rows, top] + foot)[:, None] / 2, 0.0) ** 2 * steps
        weights[rows, top] += weights.sum(axis=1) == 0
        weights /= weights.sum(axis=1, keepdims=True)
        centres.append(centre := weights @ axis)
        widths.append(np.log((weights * (axis - centre[:, None]) ** 2).sum(axis=1) + steps[top] ** 2 / 12) / 2)
        saddles = np.maximum(saddles, lowest)
    order = np.argsort(centres, axis=0)
    return np.vstack([np.take_along_axis(np.array(each), order, axis=0) for each in (centres, widths)]).T


def _signal(axis: Floats, values: Floats, feature: str) -> Floats:
    """What has a peak at the feature."""
    if feature in ("peak", "dip"):
        return values if feature == "peak" else -values
    slope = _slope(axis, values)
    return abs(slope if feature == "front" else _slope(axis, slope))


def _slope(axis: Floats, values: Floats) -> Floats:
    places, reach = np.arange(len(axis)), max(round(REACH * len(axis)), 1)
    before, after = np.maximum(places - reach, 0), np.minimum(places + reach, len(axis) - 1)
    return np.asarray((values[:, after] - values[:, before]) / (axis[after] - axis[before]))


def _lowest_since(signal: Floats, top: Ints) -> Floats:
    """The least value (n, p) between each row's `top` and each place."""
    offsets = np.arange(signal.shape[1]) - top[:, None]
    right = np.minimum.accumulate(np.where(offsets >= 0, signal, np.inf), axis=1)
    left = np.minimum.accumulate(np.where(offsets <= 0, signal, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.minimum(left, right))
