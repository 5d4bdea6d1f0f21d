"""A bracket as a cantilever with a load at its tip. Put your own simulation here."""

from typing import Any

LENGTH = 300.0  # mm
ALLOYS = {"aluminium": (70e3, 2.70e-6), "steel": (210e3, 7.85e-6)}  # stiffness in MPa, density in kg/mm3


def simulate(x: dict[str, Any]) -> dict[str, float]:
    """Take the variables by name, and return every output by name.

    Each call runs in a process and a folder of its own, and what it prints goes to a log.
    Raise an exception for a design that cannot be simulated: the search learns to avoid its region.
    """
    stiffness, density = ALLOYS[x["alloy"]]
    inertia = x["thickness"] * x["height"] ** 3 / 12
    return {
        "mass": density * LENGTH * x["thickness"] * x["height"],
        "stress": x["load"] * LENGTH * x["height"] / (2 * inertia),
        "deflection": x["load"] * LENGTH**3 / (3 * stiffness * inertia),
    }
