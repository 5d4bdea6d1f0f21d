from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_flows.driver.placement import place
from surrogate_flows.driver.timing import Timing


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from("abcd"), st.integers(0, 3)), st.integers(0, 12), st.sets(st.integers(0, 12)))
def test_no_worker_gets_more_than_its_slots_and_a_suspect_runs_alone(slots, count, suspects):
    running = place(range(count // 2), {}, slots, suspects)
    running |= place([id for id in range(count) if id not in running], running, slots, suspects)
    load = Counter(running.values())
    assert all(load[worker] <= slots[worker] for worker in load)
    assert all(load[running[id]] == 1 for id in suspects & set(running))
    if not suspects:
        assert sorted(running) == list(range(min(count, sum(slots.values()))))


def test_a_worker_is_emptied_for_a_waiting_suspect():
    assert place([7, 8, 9], {0: "a", 1: "b", 2: "b"}, {"a": 3, "b": 3}, {7}) == {8: "b"}


def test_rows_are_queued_ahead_only_where_a_refit_would_leave_slots_idle():
    assert Timing([15.0]).ahead(1) == Timing([3600.0]).ahead(32) == Timing([]).ahead(32) == 0
    assert 2 < Timing([15.0]).ahead(32) < Timing([0.1]).ahead(32) == 16
