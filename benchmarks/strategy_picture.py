"""Draw where each strategy puts its points: python benchmarks/strategy_picture.py writes docs/images/strategies.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from harness import finish
from keeping import core_hash, kept_under
from problems.case import Case
from threadpoolctl import threadpool_limits

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "strategies.png"
BUDGET = 40
GOALS = {
    "model": {"f": {"goal": "model"}},
    "two models": {"f": {"goal": "model"}, "g": {"goal": "model"}},
    "minimum": {"f": {"goal": "minimize"}},
    "front": {"f": {"goal": "minimize"}, "g": {"goal": "minimize"}},
}
PANELS = [
    *[(name, "model") for name in ("auto", "ace", "cooling", "sp-maximin", "max-entropy", "maximin", "olhd", "sobol")],
    ("dependent", "two models"),
    *[(name, "minimum") for name in ("auto", "ego")],
    *[(name, "front") for name in ("auto", "mo-asmo", "improved-moga", "k-moga", "moga")],
]


def simulate(x):
    """f is a bowl with ripples in one corner, and g a bowl elsewhere."""
    a, b = x["a"], x["b"]
    ripples = 0.25 * np.exp(-14 * ((a - 0.85) ** 2 + (b - 0.8) ** 2)) * np.sin(16 * a) * np.sin(13 * b)
    return {"f": (a - 0.25) ** 2 + (b - 0.3) ** 2 + ripples, "g": (a - 0.8) ** 2 + (b - 0.15) ** 2}


def points(strategy, goal):
    spec = {"variables": {name: {"lower": 0, "upper": 1} for name in "ab"}, "outputs": GOALS[goal]}
    budget = 4 * BUDGET if "moga" in strategy else BUDGET
    case = Case("picture", "exact", spec, simulate, budget)
    return kept_under(core_hash(), f"picture/{goal}/{strategy}", lambda: finish(case, 1, strategy).history.u.tolist())


def main():
    a, b = np.meshgrid(*[np.linspace(0, 1, 150)] * 2)
    figure, axes = plt.subplots(4, 4, figsize=(10, 11), layout="constrained")
    for panel, (strategy, goal) in zip(axes.flat, PANELS, strict=True):
        u = np.array(points(strategy, goal))
        panel.contour(a, b, simulate({"a": a, "b": b})["f"], 14, colors="0.75", linewidths=0.6)
        if goal == "front":
            panel.plot([0.25, 0.8], [0.3, 0.15], color="tab:red", linewidth=6, alpha=0.3, zorder=1)
        order = np.linspace(0, 1, len(u))
        dots = panel.scatter(*u.T, c=order, cmap="viridis_r", s=24, edgecolors="0.2", linewidths=0.4, zorder=2)
        panel.set(xticks=[], yticks=[], xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), aspect="equal")
        panel.set_title(f"{strategy}: {goal}, {len(u)} runs", fontsize=10)
    bar = figure.colorbar(dots, ax=axes, location="bottom", shrink=0.3, pad=0.01, ticks=[0, 1])
    bar.set_ticklabels(["first run", "last run"])
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
