"""The strategies by name. A new one is a file in this folder and a line in `STRATEGIES`."""

from importlib import import_module
from typing import Any

from ..base.errors import InputError, one_of, table
from ..base.options import build
from ..goals import Accuracy, Goal
from .protocol import Strategy

STRATEGIES = {
    "ego": "ego.Ego",
    "moga": "moga.moga.Moga",
    "k-moga": "moga.k_moga.KMoga",
    "improved-moga": "moga.improved_moga.ImprovedMoga",
    "mo-asmo": "mo_asmo.strategy.MoAsmo",
    "max-entropy": "max_entropy.MaxEntropy",
    "ace": "ace.Ace",
    "dependent": "dependent.Dependent",
    "sp-maximin": "sp_maximin.SpMaximin",
    "maximin": "maximin.Maximin",
    "olhd": "olhd.Olhd",
    "sobol": "sobol.Sobol",
    "cooling": "cooling.Cooling",
}
_WITHOUT_MODELS = ("maximin", "olhd", "sobol")
"""The published strategies that serve curves and measurements too."""


def parse_strategy(entry: object, goal: Goal) -> tuple[str, Strategy[Any]]:
    """The name and the strategy for a name, or for a table of `name` and options."""
    options = dict(table({"name": entry} if isinstance(entry, str) else entry, "strategy"))
    name = one_of(options.pop("name", "auto"), "strategy.name", ("auto", *STRATEGIES))
    _check_suits(name, goal)
    module, kind = (goal.default_strategy if name == "auto" else STRATEGIES[name]).rsplit(".", 1)
    strategy: Strategy[Any] = build(getattr(import_module(f".{module}", __name__), kind), options, "strategy")
    strategy.check(goal)
    if goal.problem.space.fidelity:
        strategy = import_module(".auto_levels", __name__).AutoLevels(strategy)
    return name, strategy


def _check_suits(name: str, goal: Goal) -> None:
    problem = goal.problem
    if problem.space.uncertain and name != "auto":
        fault = f"{name!r} does not serve uncertain variables such as {problem.space.uncertain[0].name}"
        raise InputError("strategy.name", fault, "Use auto.")
    if (levels := problem.space.fidelity) and name != "auto":
        raise InputError("strategy.name", f"{name!r} does not serve the `levels` of {levels.name}", "Use auto.")
    curved = isinstance(goal, Accuracy) and any(problem.outputs[j].over for j in problem.wanted)
    if (problem.measured or curved) and name not in ("auto", *_WITHOUT_MODELS):
        task = 'goal = "match"' if problem.measured else "models of curves"
        raise InputError("strategy.name", f"{name!r} does not serve {task}", f"Use auto, {', '.join(_WITHOUT_MODELS)}.")
