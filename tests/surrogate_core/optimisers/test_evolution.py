import numpy as np
import pytest
from pymoo.indicators.hv import HV
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.problems import get_problem
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from surrogate_core import Problem
from surrogate_core.data.ranking import best_first, crowding, ranks
from surrogate_core.optimisers.nsga2 import nsga2
from surrogate_core.problems import EXAMPLES
from surrogate_core.strategies.moga.binary import BITS, breed

MIXED = {"a": {"lower": 0, "upper": 1}, "n": {"lower": 12, "upper": 60, "type": "integer"}, "c": {"choices": [*"xyz"]}}


def space(variables):
    return Problem.from_dict({"variables": variables, "outputs": {"y": {}}}).space


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_ranks_agree_with_pymoo_also_with_ties(objectives):
    costs = np.random.default_rng(0).integers(6, size=(80, objectives)).astype(float)
    assert ranks(costs, np.zeros(80)).tolist() == NonDominatedSorting().do(costs, return_rank=True)[1].tolist()


def test_crowding_agrees_with_pymoo_and_a_copy_has_no_room():
    costs = np.random.default_rng(0).dirichlet(np.ones(3), 20)
    assert crowding(np.vstack([costs, costs[:1]])) == pytest.approx([*3 * calc_crowding_distance(costs), 0])


def test_feasible_points_come_first_then_the_least_violated_then_the_failed():
    costs = np.array([[0.0, 0], [0, 0], [0, 0], [9, 9], [5, 5]])
    assert best_first(costs, np.array([np.inf, 2, 1, 0, 0])).tolist() == [4, 3, 2, 1, 0]


def test_without_crossover_and_mutation_a_child_is_its_mother():
    mixed, rng = space(MIXED | {"m": MIXED["n"] | {"lower": 1, "scale": "log"}}), np.random.default_rng(0)
    mothers = mixed.snap(rng.random((500, 4)))
    assert breed(mixed, mothers, mothers[::-1], 0, 0, rng) == pytest.approx(mothers, abs=2.0**-BITS)


def test_crossover_cuts_once_and_mutation_flips_its_share_of_bits():
    line, rng = space({"a": MIXED["a"]}), np.random.default_rng(0)
    zeros, ones = np.zeros((2000, 1)), np.ones((2000, 1))
    crossed = np.rint(breed(line, zeros, ones, 1, 0, rng) * (2**BITS - 1)).astype(int)
    assert set(crossed.ravel()) == {2**bits - 1 for bits in range(1, BITS)}
    mutated = np.rint(breed(line, zeros, zeros, 0, 0.05, rng) * (2**BITS - 1)).astype(int)
    assert np.bitwise_count(mutated).mean() == pytest.approx(0.05 * BITS, rel=0.1)


def test_nsga2_finds_the_front_of_osyczka_and_kundu_within_its_rules():
    problem, oracle = Problem.from_dict(EXAMPLES["osyczka_kundu"].spec), get_problem("osy")

    def evaluate(u):
        costs, limits = oracle.evaluate(oracle.xl + u * (oracle.xu - oracle.xl))
        assert limits.max() <= 1e-12
        return costs, np.zeros(len(u))

    _, costs, _ = nsga2(problem, evaluate, np.empty((0, 6)), np.random.default_rng(0), 100, 120)
    assert HV(np.full(2, 1.1))((costs - [-274, 4]) / [232, 72]) > 0.97 * 0.969
