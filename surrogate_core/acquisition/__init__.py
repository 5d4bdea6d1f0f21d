"""Acquisition functions: what a point is worth, given the posterior. The papers call them infill criteria.

Greater is better, and objectives are minimised. Products of probabilities and improvements are sums of logarithms,
which do not underflow. A new one for the strategy `ego` is a file in this folder and a line in `ACQUISITIONS`.
"""

from importlib import import_module

from .protocol import Acquisition, Situation

ACQUISITIONS = {
    "ei": "improvement.generalised",
    "cool": "improvement.cooling",
    "wb1": "watson_barnes.threshold_bounded",
    "wb2": "watson_barnes.regional_extreme",
    "wb3": "watson_barnes.minimal_surprise",
    "maxvar": "watson_barnes.maximum_variance",
    "sdo": "bound.sequential_design",
}


def named_acquisition(name: str, situation: Situation) -> Acquisition:
    """The logarithm of the acquisition function with this name."""
    module, function = ACQUISITIONS[name].split(".")
    acquisition: Acquisition = getattr(import_module(f".{module}", __name__), function)(situation)
    return acquisition
