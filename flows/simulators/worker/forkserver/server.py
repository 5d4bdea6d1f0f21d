"""The guard and the server. The worker sends the server a socket for each keeper that it wants."""

import contextlib
import gc
import marshal
import os
import socket
import sys
from functools import partial

from . import wire
from .family import Family, children, end_with_parent, kill_children, spawn
from .function import Function, flush
from .keeper import Keeper

SETTINGS = ".surrogate-settings"


def main() -> None:
    """Start in the folder of the unpacked simulator. Arguments: the control socket, then the guard's lifeline."""
    control = socket.socket(fileno=int(sys.argv[1]))
    if sys.argv[2] == "late":
        _serve(control, preload=False)
    else:
        _guard(control, socket.socket(fileno=int(sys.argv[2])))


def _guard(control: socket.socket, lifeline: socket.socket) -> None:
    family, home = Family(), os.getcwd()

    def become_server() -> None:
        family.leave()
        lifeline.close()
        os.setpgid(0, 0)
        end_with_parent()
        _serve(control, preload=True)

    server = spawn(become_server)
    control.close()
    while not (family.wait(lifeline) or family.told_to_end or server in family.reap()[0]):
        pass
    family.note()
    family.sweep()
    import shutil

    shutil.rmtree(home, ignore_errors=True)


def _serve(control: socket.socket, preload: bool) -> None:
    control.set_inheritable(False)
    with open(SETTINGS, "rb") as file:
        settings = marshal.load(file)
    sys.path[:] = settings["path"]
    sys.argv[:] = ["simulator"]
    function = Function(settings["function"]) if settings["function"] else None
    fault = _preload(function, control) if function and preload else ""
    flush()
    gc.freeze()
    family, known = Family(), set(children())

    def become_keeper(line: socket.socket) -> None:
        family.leave()
        control.close()
        end_with_parent()
        Keeper(line, function).serve()

    while not family.told_to_end:
        if family.wait(control):
            descriptors = socket.recv_fds(control, 1, 1)[1]
            if not descriptors:
                return
            with socket.socket(fileno=descriptors[0]) as line, contextlib.suppress(BlockingIOError):
                line.set_inheritable(False)
                if fault:
                    wire.send(line, {"fault": fault})
                else:
                    known.add(spawn(partial(become_keeper, line)))
        if ended := family.reap()[0]:
            known -= set(ended)
            kill_children(spared=known)  # The simulator of a keeper that was killed.


def _preload(function: Function, control: socket.socket) -> str:
    """Import the function, and say what went wrong.

    Threads do not survive a fork. If importing started any, start again and let each evaluation import for itself.
    """
    environment = dict(os.environ)
    try:
        function.load()
    except BaseException as error:
        return function.explain(error)
    if _has_threads():
        control.set_inheritable(True)
        os.execve(sys.executable, [*sys.orig_argv[:-1], "late"], environment)
    return ""


def _has_threads() -> bool:
    """Whether threads remain after a trial fork, before which libraries such as OpenBLAS stop theirs."""
    if _threads() == 1:
        return False
    with contextlib.suppress(ChildProcessError):
        os.waitpid(spawn(lambda: None), 0)
    return _threads() > 1


def _threads() -> int:
    try:
        return len(os.listdir("/proc/self/task"))
    except OSError:
        import psutil

        return int(psutil.Process().num_threads())
