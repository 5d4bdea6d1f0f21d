"""What a study aims at. A new goal is a file in this folder and a line in `goal_of`."""

from ..spec.problem import Problem
from .accuracy import Accuracy
from .feasibility import Feasibility
from .front import Front
from .match import Match
from .optimum import Optimum
from .protocol import Answer, Goal
from .uncertain import Propagation, RobustDesign, RobustFront, UnderUncertainty

__all__ = [
    "Accuracy",
    "Answer",
    "Feasibility",
    "Front",
    "Goal",
    "Match",
    "Optimum",
    "Propagation",
    "RobustDesign",
    "RobustFront",
    "UnderUncertainty",
    "goal_of",
    "goal_of_rows",
]


def goal_of(problem: Problem) -> Goal:
    """The goal that follows from the outputs' keys. This is the one place that counts the objectives."""
    if not problem.space.uncertain:
        return goal_of_rows(problem)
    if not (problem.space.decided and (problem.objectives or problem.constraints)):
        return Propagation(problem)
    return RobustFront(problem) if len(problem.objectives) > 1 else RobustDesign(problem)


def goal_of_rows(problem: Problem) -> Goal:
    """The goal by which rows are ranked as they were simulated, whatever is uncertain."""
    if problem.measured:
        return Match(problem)
    if len(problem.objectives) > 1:
        return Front(problem)
    if problem.objectives:
        return Optimum(problem)
    modelled = problem.modelled or problem.modelled_curves
    return Feasibility(problem) if problem.constraints and not modelled else Accuracy(problem)
