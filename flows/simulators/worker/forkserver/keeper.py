"""The keeper: runs one simulator at a time for a slot of the worker, and leaves no process of it behind.

A request has `folder`, `log`, `environment`, `timeout` and `cpus`, perhaps a longer `grace`, and either `command` (with
`stdin` and `errors`) or `x`. A command may also have the `base` environment, `umask` and `limits` from a setup.
With `more`, another request of the same attempt follows a success, and what runs in the background is left until then.
The reply has `ending`: "exit" (with `code`, and a function's `answer`), "timeout", "stopped" or "unstarted".
"""

import contextlib
import marshal
import math
import mmap
import os
import resource
import signal
import socket
import time
from functools import partial

from . import wire
from .family import ENDING_SIGNALS, Family, spawn
from .function import GRADIENT_BYTES, Function
from .wire import Message

GRACE_SECONDS = 2.0
"""Between SIGTERM and SIGKILL, for a simulator to hand back its licence."""

TIDY_SECONDS = 0.5
"""The same for what a program that has ended leaves behind, such as a display server that must remove its lock."""

DOUBT_SECONDS = 2.0
"""A batch system signals a job's processes one by one, so the simulator may get its signal before the keeper."""

ANSWER_BYTES = 1 << 20
CURVE_BYTES = 16
"""The further room for each of the `points` that each of a function's `curves` may have: two doubles."""
_FROM_OUTSIDE = {code for number in (*ENDING_SIGNALS, signal.SIGKILL) for code in (-number, 128 + number)}


class Keeper:
    """Serves the requests on `line`. Closing the line stops the simulator."""

    def __init__(self, line: socket.socket, function: Function | None) -> None:
        self.line, self.function = line, function
        self.family = Family()
        self.answer = mmap.mmap(-1, ANSWER_BYTES)
        self.groups: list[int] = []
        """The process groups that this attempt has started."""
        self.all_cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None

    def serve(self) -> None:
        wire.send(self.line, {"fault": ""})
        while not self.family.told_to_end:
            if self.family.wait(self.line):
                request = wire.receive(self.line)
                if request is None or not wire.send(self.line, self._run(request)):
                    break
        self._clear(TIDY_SECONDS)

    def _run(self, request: Message) -> Message:
        room = ANSWER_BYTES + CURVE_BYTES * request.get("points", 0) * len(request.get("curves", ()))
        if len(self.answer) < (room := room + GRADIENT_BYTES * len(request.get("gradients", ()))):
            self.answer = mmap.mmap(-1, room)
        self.answer[:4] = bytes(4)
        try:
            pid = self._start(request)
        except (OSError, ValueError) as error:
            self._clear(TIDY_SECONDS)
            return {"ending": "unstarted", "error": str(error), "errno": getattr(error, "errno", None)}
        self._forget_ended_groups()
        self.groups.append(pid)
        reply = self._watch(pid, request["timeout"] or math.inf)
        if reply["ending"] != "exit":
            self._clear(request.get("grace", GRACE_SECONDS))
        elif reply["code"] or not request.get("more"):
            self._clear(TIDY_SECONDS if "command" in request else 0.0)
        if reply.get("code") in _FROM_OUTSIDE and self._stopped_within(DOUBT_SECONDS):
            return {"ending": "stopped"}
        if reply.get("code") == 0 and (size := int.from_bytes(self.answer[:4])):
            reply["answer"] = marshal.loads(self.answer[4 : 4 + size])
        return reply

    def _start(self, request: Message) -> int:
        if self.all_cpus:
            with contextlib.suppress(OSError):  # Some sandboxes forbid it.
                os.sched_setaffinity(0, request["cpus"] or self.all_cpus)
        with contextlib.ExitStack() as stack:
            log = stack.enter_context(open(request["log"], "ab", buffering=0))
            if "command" not in request:
                return spawn(lambda: self._call(request, log.fileno()))
            import subprocess

            process = subprocess.Popen(
                request["command"],
                cwd=request["folder"],
                env={**request.get("base", os.environ), **request["environment"]},
                stdin=stack.enter_context(open(request["stdin"] or os.devnull, "rb")),
                stdout=log,
                stderr=stack.enter_context(open(request["errors"], "ab")) if request["errors"] else log,
                start_new_session=True,
                umask=request.get("umask", -1),
                preexec_fn=partial(_set_limits, request["limits"]) if "limits" in request else None,
            )
            process.returncode = 0  # The family reaps it, so Popen must not.
            return process.pid

    def _call(self, request: Message, log: int) -> None:
        """In the forked child."""
        assert self.function is not None
        os.setsid()
        self.family.leave()
        self.line.close()
        os.dup2(log, 1)
        os.dup2(log, 2)
        os.chdir(request["folder"])
        os.environ.update(request["environment"])
        pid = os.getpid()
        data = marshal.dumps(self.function.answer(request))
        if os.getpid() == pid:
            self.answer[: 4 + len(data)] = len(data).to_bytes(4) + data

    def _watch(self, pid: int, timeout: float) -> Message:
        deadline = time.monotonic() + timeout
        while True:
            closed = self.family.wait(self.line, deadline - time.monotonic())
            if self.family.told_to_end:
                return {"ending": "stopped"}
            if (code := self.family.reap()[0].get(pid)) is not None:
                return {"ending": "exit", "code": code}
            if closed:
                return {"ending": "stopped"}
            if time.monotonic() >= deadline:
                return {"ending": "timeout"}

    def _clear(self, grace: float) -> None:
        """End all that the attempt has started, by SIGTERM if it heeds that within `grace` seconds."""
        if grace and self.groups:
            self.family.note()
            self._signal(signal.SIGTERM)
            deadline = time.monotonic() + grace
            while self.family.reap()[1] and time.monotonic() < deadline:
                self.family.wait(None, deadline - time.monotonic())
        self._signal(signal.SIGKILL)
        self.groups.clear()
        self.family.sweep()

    def _signal(self, number: int) -> None:
        for group in self.groups:
            with contextlib.suppress(OSError):
                os.killpg(group, number)

    def _forget_ended_groups(self) -> None:
        """The number of a group that is empty may be given to a stranger's process while the next step runs."""
        for group in list(self.groups):
            try:
                os.killpg(group, 0)
            except OSError:
                self.groups.remove(group)

    def _stopped_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self.family.told_to_end and time.monotonic() < deadline:
            if self.family.wait(self.line, deadline - time.monotonic()):
                return True
        return self.family.told_to_end


def _set_limits(limits: dict[str, int | None]) -> None:
    """In the forked child. None stands for no limit."""
    for name, limit in limits.items():
        kind = getattr(resource, name)
        hard = resource.getrlimit(kind)[1]
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(kind, (hard if limit is None else limit, hard))
