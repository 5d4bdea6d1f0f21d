import pytest

from surrogate_core.data.history import Row
from surrogate_flows.driver.circuit_breaker import CircuitBreaker, watch_from
from surrogate_flows.store import Stored


def halts_after(messages, budget=100, runs=()):
    """The number of results at the first alarm, and the alarm. An empty message is a success."""
    breaker = CircuitBreaker(Stored(runs=list(runs)), "same", budget)
    for id, message in enumerate(messages):
        breaker.see(Row(id, {}, status="failed" if message else "done", message=message))
        if breaker.alarm:
            return id + 1, breaker.alarm
    return None, None


MIXED = ["output tip is missing", "exit status 1", "output tip is missing"] * 20


@pytest.mark.parametrize(
    ("messages", "options", "count"),
    [
        ([f"diverged at step {i}" for i in range(9)], {}, 5),
        (MIXED, {}, 15),
        (MIXED, {"budget": 8}, 8),
        (MIXED, {"runs": [{"halted": True, "simulator": "same"}]}, 30),
        (MIXED, {"runs": [{"halted": True, "simulator": "before it was mended"}]}, 15),
        ([*MIXED[:14], "", *MIXED], {}, None),
    ],
)
def test_failures_without_a_success_halt_the_study(messages, options, count):
    assert halts_after(messages, **options)[0] == count


def test_the_alarm_shows_the_commonest_failure():
    assert "10 of them in the same way. The last was evaluation 13:\n\noutput tip" in halts_after(MIXED[2:])[1]


@pytest.mark.parametrize(
    ("statuses", "changed", "first"),
    [
        (["done", "failed", "done"], True, 3),
        (["done", "failed", "done"], False, 1),
        (["done", "failed", "failed"], True, 1),
    ],
    ids=["edited", "unchanged", "edited again before it ever worked"],
)
def test_a_changed_simulator_is_watched_until_it_has_worked(statuses, changed, first):
    rows = [Row(id, {}, status=status) for id, status in enumerate(statuses)]
    assert watch_from(Stored(rows=rows, runs=[{"watched": 1}]), changed) == first
