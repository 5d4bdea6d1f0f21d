from dataclasses import replace

import keeping
import peers
import pytest
from ablation import compare, score
from command import Options, table
from harness import finish, own_run
from measures import gaps
from problems.single import EXACT

from surrogate_core import Study


def test_a_table_is_markdown_with_short_rows_filled(capsys):
    table(["a", "b"], iter([(1, "x"), ["sum"]]))
    assert capsys.readouterr().out == "| a | b |\n|---|---|\n| 1 | x |\n| sum |  |\n\n"


def test_another_core_reads_a_label_but_does_not_add_to_it(monkeypatch):
    assert keeping.kept_under("before", "a", lambda: 1) == 1
    monkeypatch.setattr(keeping, "core_hash", lambda: "changed")
    assert keeping.kept_under("before", "a", lambda: 2) == 1
    with pytest.raises(LookupError, match="another version"):
        keeping.kept_under("before", "b", lambda: 2)


def test_a_fallback_is_an_error(monkeypatch):
    def ask(study, count, ask=Study.ask):
        rows = ask(study, count)
        study.iterations[-1].info["fallback"] = "it broke"
        return rows

    monkeypatch.setattr(Study, "ask", ask)
    with pytest.raises(RuntimeError, match="it broke"):
        finish(EXACT["sasena1"], 0)


@pytest.mark.slow
def test_a_run_that_stops_at_the_target_scores_as_the_whole_run(capsys):
    case = EXACT["sasena1"]
    for seed in (0, 1):
        own_run(case, seed, "whole")
        assert score(case, seed, "stopped").value < case.budget
    compare(Options("", arguments=("whole", "stopped")))
    assert "| best | exact | 1 | 2 | 1.000 ± 0.000 |" in capsys.readouterr().out


def test_cobyqa_spends_the_budget_and_ends_feasible_at_the_optimum():
    case = replace(EXACT["three_bar_truss"], budget=60)
    (run,) = replace(peers.COBYQA, seeds=range(1)).runs(case)
    assert len(run["seen"]) == 60
    assert gaps(case, run)[-1] < 0.003
