"""A benzene/toluene distillation column, after Li (2007, section 4.5.1), rebuilt stage by stage.

Molar overflow and relative volatility are constant, the feed is a saturated liquid, the condenser is total
and the reboiler is one more equilibrium stage.
"""

from collections.abc import Mapping
from typing import Any

from .base import Example

FEED = 100.0  # mol/h
FEED_BENZENE = 0.45
VOLATILITY = 2.4


def _vapour(liquid: float) -> float:
    return VOLATILITY * liquid / (1 + (VOLATILITY - 1) * liquid)


def _liquid(vapour: float) -> float:
    return vapour / (VOLATILITY - (VOLATILITY - 1) * vapour)


def _mismatch(top: float, bottom: float, x: Mapping[str, Any]) -> float:
    """Benzene in the vapour that leaves the feed tray, stepped down from the top, minus that stepped up from below.

    Both directions run towards the feed, where the steps are stable.
    """
    reflux, boilup = x["reflux_ratio"], x["boilup_ratio"]
    from_above = top
    for _ in range(int(x["rectifying_stages"])):
        from_above = (reflux * _liquid(from_above) + top) / (reflux + 1)
    from_below = _vapour(bottom)
    for _ in range(int(x["stripping_stages"])):
        from_below = _vapour((boilup * from_below + bottom) / (boilup + 1))
    return from_above - from_below


def simulate(x: Mapping[str, Any]) -> dict[str, float]:
    """Product flows from the balances, and their benzene fractions by bisection on the mismatch."""
    distillate = FEED * x["boilup_ratio"] / (x["boilup_ratio"] + x["reflux_ratio"] + 1)
    bottoms, benzene = FEED - distillate, FEED * FEED_BENZENE
    low, high = FEED_BENZENE, min(1.0, benzene / distillate)
    for _ in range(52):
        top = (low + high) / 2
        bottom = max((benzene - distillate * top) / bottoms, 0.0)
        low, high = (low, top) if _mismatch(top, bottom, x) > 0 else (top, high)
    return {"purity": top, "distillate": distillate, "bottoms": bottoms, "bottoms_benzene": bottom}


EXAMPLES: tuple[Example, ...] = (
    Example(
        "distillation",
        "A benzene/toluene column: the distillate's purity against its flow",
        {
            "variables": {
                "rectifying_stages": {"lower": 1, "upper": 100, "type": "integer"},
                "stripping_stages": {"lower": 1, "upper": 100, "type": "integer"},
                "reflux_ratio": {"lower": 0.05, "upper": 5},
                "boilup_ratio": {"lower": 0.05, "upper": 5},
            },
            "outputs": {
                "purity": {"goal": "maximize", "at_least": 0.9},
                "distillate": {"goal": "maximize"},
                "bottoms": {},
                "bottoms_benzene": {},
            },
        },
        simulate,
        budget=80,
    ),
)
