"""The strategies by name. A new one is a file in this folder and a line in `STRATEGIES`."""

from importlib import import_module

from ..base.errors import one_of, table
from ..base.options import build
from ..spec.problem import Problem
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


def _auto(problem: Problem) -> str:
    """With limits and no goal, `auto` looks for feasible designs as it would with one objective."""
    if len(problem.objectives) > 1:
        return "auto_front.AutoFront"
    if problem.objectives or (problem.constraints and not problem.modelled):
        return "auto_single.strategy.AutoSingle"
    return "auto_model.AutoModel"


def parse_strategy(entry: object, problem: Problem) -> tuple[str, Strategy]:
    """The name and the strategy for a name, or for a table of `name` and options."""
    options = dict(table({"name": entry} if isinstance(entry, str) else entry, "strategy"))
    name = one_of(options.pop("name", "auto"), "strategy.name", ("auto", *STRATEGIES))
    module, kind = (_auto(problem) if name == "auto" else STRATEGIES[name]).rsplit(".", 1)
    strategy: Strategy = build(getattr(import_module(f".{module}", __name__), kind), options, "strategy")
    if check := getattr(strategy, "check", None):
        check(problem)
    return name, strategy
