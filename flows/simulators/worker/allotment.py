"""Give each evaluation on a node a number, cores and GPUs of its own.

Workers on one node know nothing of each other, so each thing is claimed through the system, which frees the claims of
a dead process.
"""

import errno
import fcntl
import hashlib
import itertools
import os
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...system import node
from ..receipts import Job
from ..simulator import Allotment, Lost
from .launcher import Stop


@contextmanager
def allot(job: Job, stop: Stop) -> Iterator[Allotment]:
    """What the job has to itself meanwhile. It waits while the study's other evaluations have the node's GPUs."""
    with ExitStack() as claims:
        slot = next(n for n in itertools.count() if _claim(claims, f"{job.study_id} slot {n}"))
        if job.needs.spans:
            yield Allotment(slot)
        else:
            yield Allotment(slot, _cpus(claims, job), _gpus(claims, job, stop))


def lack_of_gpus(needs: node.Needs) -> str:
    """Why this node cannot give an evaluation its GPUs; "" if it can."""
    if not needs.gpus or needs.spans or (found := len(node.gpus())) >= needs.gpus:
        return ""
    return f"an evaluation needs {needs.gpus}, and {socket.gethostname()} has {found}"


def _cpus(claims: ExitStack, job: Job) -> list[int]:
    """An equal share of all CPUs, and not just `cores`: in a wide share, the system can avoid other users' work."""
    cpus, count = node.cpus(), job.neighbours + 1
    if count == 1 or len(cpus) < count * job.cores * job.needs.ranks:
        return []
    size = len(cpus) // count
    shares = [cpus[i * size : (i + 1) * size] for i in range(count)]
    return [cpu for i in _choose(claims, job, [f"cpus {share}" for share in shares], 1) for cpu in shares[i]]


def _gpus(claims: ExitStack, job: Job, stop: Stop) -> dict[str, str]:
    if not job.needs.gpus:
        return {}
    if lack := lack_of_gpus(job.needs):
        raise Lost(f"cluster.gpus: {lack}")
    gpus = node.gpus()
    while not (chosen := _choose(claims, job, [gpu.name for gpu in gpus], job.needs.gpus)):
        stop.requested.wait(0.2)
        stop.check()
    return {key: ",".join(gpus[i].visible[key] for i in chosen) for key in gpus[0].visible}


def _choose(claims: ExitStack, job: Job, names: Sequence[str], count: int) -> list[int]:
    """All or none of `count` things that the study is not using, and if possible no other study of this account."""
    chosen: list[int] = []
    with ExitStack() as held:
        for scopes in (("any study", job.study_id), (job.study_id,)):
            for i, name in enumerate(names):
                with ExitStack() as trial:
                    if len(chosen) < count and all(_claim(trial, f"{scope} {name}") for scope in scopes):
                        held.enter_context(trial.pop_all())
                        chosen.append(i)
        if len(chosen) < count:
            return []
        claims.enter_context(held.pop_all())
    return sorted(chosen)


def _claim(claims: ExitStack, thing: str) -> bool:
    """On Linux a claim is a socket's name, which needs no folder that the node's jobs share. Nothing listens on it."""
    name = "surrogate-" + hashlib.sha256(f"{os.getuid()} {thing}".encode()).hexdigest()[:32]
    with ExitStack() as trial:
        try:
            if sys.platform == "linux":
                trial.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{name}")
            else:
                file = trial.enter_context(Path(tempfile.gettempdir(), name).open("ab"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EADDRINUSE, errno.EWOULDBLOCK):
                return False
            raise
        claims.enter_context(trial.pop_all())
    return True
