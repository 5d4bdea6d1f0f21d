"""Which waiting row goes to which worker."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping


def place(
    waiting: Iterable[int], running: Mapping[int, str], slots: Mapping[str, int], suspects: Container[int]
) -> dict[int, str]:
    """A worker for each of the `waiting` ids that can start now, in their order.

    A suspect, which may be what killed its workers, gets a worker to itself. While none is empty, the one that is
    nearest to it is given nothing new.
    """
    load = Counter(running.values())
    taken = {worker for id, worker in running.items() if id in suspects}
    free = {worker: count - load[worker] for worker, count in slots.items() if count and worker not in taken}
    placed = {}
    for id in waiting:
        if not free:
            break
        if id in suspects:
            worker = min(free, key=load.__getitem__)
            del free[worker]
            if not load[worker]:
                placed[id] = worker
            continue
        worker = max(free, key=free.__getitem__)
        if free[worker] <= 0:
            break
        placed[id] = worker
        free[worker] -= 1
        load[worker] += 1
    return placed
