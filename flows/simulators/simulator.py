"""A simulator, ready to be sent to workers, and what each kind of simulator provides."""

import hashlib
import os
import pickle
import re
import signal
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError

from ..system.node import Needs
from .bundle import File, Files
from .environment import Environment
from .results.files import INPUTS, RunFiles, is_named
from .templates import Template
from .worker.forkserver.wire import Message

if TYPE_CHECKING:
    from surrogate_core import Problem


class Failed(Exception):
    """This attempt gave no result, and the design is to blame."""


class Lost(Exception):
    """This attempt gave no result, and the machine or a cancel is to blame."""


@dataclass(frozen=True)
class Allotment:
    """What an evaluation has to itself on its node. Without `cpus`, it may use all of its worker's."""

    slot: int = 0
    cpus: list[int] = field(default_factory=list)
    gpus: dict[str, str] = field(default_factory=dict)
    """The variables that show it only its own."""


@dataclass(frozen=True)
class Attempt:
    """One launch of the simulator. Its logs lie beside its folder, out of the simulator's way."""

    id: int
    number: int
    x: Mapping[str, Any]
    cores: int
    folder: Path
    needs: Needs
    allotment: Allotment
    inputs: frozenset[str] = frozenset()
    """The files that are copied in."""
    explain: bool = False

    @property
    def environment(self) -> dict[str, str]:
        """The variables that tell the simulator where it stands."""
        numbers = {"ID": self.id, "SLOT": self.allotment.slot, "RANKS": self.needs.ranks, "GPUS": self.needs.gpus}
        own = {f"SURROGATE_{name}": str(number) for name, number in numbers.items()}
        return {**own, **self.allotment.gpus}

    @property
    def files(self) -> RunFiles:
        return RunFiles(self.folder, self.inputs)

    def fill(self, template: Template, what: str) -> str:
        """The template's text for this design."""
        try:
            return template.render(template_names(self.x, self.id, self.cores, self.needs, self.allotment.slot))
        except Exception as error:
            raise Failed(f"cannot fill in {what}: {error}") from None


def template_names(x: Mapping[str, Any], id: int, cores: int, needs: Needs, slot: int) -> dict[str, Any]:
    """What templates may use."""
    sizes = {"eval_cores": cores, "eval_ranks": needs.ranks, "eval_gpus": needs.gpus}
    return {**x, "eval_id": id, "eval_slot": slot, **sizes, "eval_inputs": dict(x)}


@dataclass(frozen=True)
class Setting:
    """What a kind is built from. It may add files that it needs to `files`."""

    entry: Mapping[str, Any]
    problem: "Problem"
    folder: Path
    files: dict[str, File]
    templates: dict[str, Template]
    sample: Mapping[str, Any]
    """Names and values with which to try out templates."""
    folders: set[str] = field(default_factory=set)
    left_out: dict[str, File] = field(default_factory=dict)

    def leave_out(self, results: Iterable[str | None]) -> None:
        """Keep files that results are read from out of the copy, so that an old result is never taken for new."""
        listed = {*self.templates, *map(str, self.entry.get("files", ()))}
        for file in filter(None, results):
            if file in listed and "*" not in file:
                problem = f"{file} is copied in before the run, and outputs are read from it afterwards"
                raise InputError("simulator", problem, "Leave it out, so that an old result is never taken for new.")
            for name in [name for name in self.files if is_named(file, name) and name not in listed]:
                self.left_out[name] = self.files.pop(name)


@dataclass
class Reading:
    """What has come of an attempt."""

    values: dict[str, float | Curve] = field(default_factory=dict)
    """The outputs that are finite numbers or sound curves, even if the attempt failed."""
    faults: dict[str, str] = field(default_factory=dict)
    """For the other outputs, why they are not."""
    fault: str = ""
    """What is wrong with the run as a whole."""
    extras: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    gradients: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def reason(self) -> str:
        """Why the attempt failed; "" if it did not."""
        return self.fault or "; ".join(dict.fromkeys(self.faults.values()))


class Runner(Protocol):
    """Starts the processes of one attempt."""

    @property
    def path(self) -> str:
        """The PATH that they get."""

    def start(self, request: Message, timeout: float | None = None) -> Message:
        """The keeper's reply to a kind's part of a request. After a time-out, its `fault` says so."""


class Kind(Protocol):
    """How one kind of simulator is started and read."""

    @property
    def mpi(self) -> bool:
        """Whether it is started through the MPI launcher."""

    @property
    def arguments(self) -> list[Template] | None:
        """The words of its commands; None if it is handed the whole design anyway."""

    def identity(self) -> object:
        """Plain data, apart from the bundled files, that decides the results."""

    def parts(self) -> tuple[object, dict[str, object]]:
        """Plain data that decides what is computed, and by output, where that is read."""

    def install(self, home: Path) -> Message | None:
        """Put a Python function's code in the fork server's folder, and say how to load it."""

    def check(self, needs: Needs, path: str) -> None:
        """Raise an InputError if this machine, with this PATH, lacks a program."""

    def run(self, attempt: Attempt, runner: Runner) -> Reading:
        """Write the inputs, run the simulator and read its result."""

    def reread(self, files: RunFiles, names: Sequence[str], returned: Mapping[str, float | Curve]) -> Reading:
        """Read some outputs from an earlier attempt, whose receipt holds the values `returned`."""


@dataclass(frozen=True)
class Simulator:
    """All that a worker needs to evaluate a design, with no access to the study's folder."""

    kind: Kind
    outputs: tuple[str, ...]
    files: Files
    templates: Mapping[str, Template]
    timeout: float | None = None
    retries: int = 0
    keep: str = "all"
    environment: Environment = field(default_factory=Environment)
    folders: tuple[str, ...] = ()
    """Those of the listed folders, and within them. A run has them even if they are empty."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The digests of the listed files that are not copied in, because results are read from them."""
    middle: Mapping[str, Any] = field(default_factory=dict)
    """A design with which to try out the setup."""
    explains: bool = False
    """Whether its outcomes have `notes`."""

    @cached_property
    def inputs(self) -> frozenset[str]:
        """The files that a run's folder has from the start."""
        return frozenset({*self.files, *self.templates, INPUTS})

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the code, command, environment, templates, files and ways of reading, and with nothing else."""
        return self._digest(self.kind.identity())

    def record(self) -> dict[str, Any]:
        """What to keep with each run of a study, for `changed_since`."""
        computing, reading = self.kind.parts()
        parts = {"computing": self._digest(computing), "reading": {name: _hash(how) for name, how in reading.items()}}
        return {"simulator": self.fingerprint, "simulator_parts": parts}

    def changed_since(self, earlier: Mapping[str, Any]) -> bool:
        """Whether results may disagree with those of the run that holds the `earlier` record.

        They still agree after an edit of `require` or `forbid`, and after one of the outputs, which are read again.
        """
        if "simulator_parts" not in earlier:
            return bool(earlier.get("simulator", self.fingerprint) != self.fingerprint)
        return bool(earlier["simulator_parts"]["computing"] != self.record()["simulator_parts"]["computing"])

    @property
    def starts_ranks(self) -> bool:
        """Whether `mpi` is set, or else the code, a template or a file speaks of a launcher or of the ranks."""
        words = rb"mpirun|mpiexec|srun|aprun|runParallel|SURROGATE_RANKS|eval_ranks"
        return self.kind.mpi or re.search(words, pickle.dumps(self)) is not None

    def _digest(self, identity: object) -> str:
        templates = sorted((name, template.text) for name, template in self.templates.items())
        files = sorted((name, file.digest) for name, file in self.files.items())
        return _hash((identity, templates, files, *self.environment.identity()))


def _hash(data: object) -> str:
    return hashlib.sha256(ascii(data).encode()).hexdigest()[:16]


def ending_of(reply: Message) -> str:
    """What is wrong with the way that a process has ended; "" if nothing. Raises `Lost` if it never started."""
    if reply["ending"] == "unstarted":
        raise Lost(f"cannot start the simulator: {reply['error']}")
    return str(reply.get("fault") or (describe_exit(reply["code"]) if reply["code"] else ""))


def describe_exit(code: int) -> str:
    """An exit code, negative for a signal, as a reason for failing."""
    if code >= 0:
        return f"exit status {code}"
    try:
        name = signal.Signals(-code).name
    except ValueError:
        name = f"signal {-code}"
    return f"killed by {name}" + (", perhaps for lack of memory" if name == "SIGKILL" else "")


def texts(value: object, place: str, example: str) -> list[str]:
    """`value` as a list of strings."""
    if not isinstance(value, list | tuple) or not all(isinstance(item, str | Path) for item in value):
        raise InputError(place, f"expected a list of strings, got {value!r:.60}", f"Write it like {example}.")
    if any("\0" in str(item) for item in value):
        raise InputError(place, "it holds a null character", "Remove it.")
    return [str(item) for item in value]


def search_path() -> str:
    """PATH, and then the folder of this Python, whose environment need not have been activated."""
    folders = [os.path.abspath(folder) for folder in os.get_exec_path()]
    return os.pathsep.join([*folders, os.path.dirname(sys.executable)])
