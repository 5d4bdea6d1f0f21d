"""A simulator, ready to be sent to workers, and what each kind of simulator provides."""

import hashlib
import os
import pickle
import re
import signal
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from surrogate_core.base.errors import InputError

from ..system.node import Needs
from .bundle import File, Files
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

    @property
    def environment(self) -> dict[str, str]:
        """The variables that tell the simulator where it stands."""
        numbers = {"ID": self.id, "SLOT": self.allotment.slot, "RANKS": self.needs.ranks, "GPUS": self.needs.gpus}
        own = {f"SURROGATE_{name}": str(number) for name, number in numbers.items()}
        return {"PWD": str(self.folder), **own, **self.allotment.gpus}

    @property
    def log(self) -> Path:
        return self.folder.with_suffix(".log")

    @property
    def errors(self) -> Path:
        """Standard error, for the kinds that read their outputs from standard output."""
        return self.folder.with_suffix(".err")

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


class Kind(Protocol):
    """How one kind of simulator is started and read."""

    @property
    def mpi(self) -> bool:
        """Whether it is started through the MPI launcher."""

    def identity(self) -> object:
        """Plain data, apart from the bundled files, that decides the results."""

    def install(self, home: Path) -> Message | None:
        """Put a Python function's code in the fork server's folder, and say how to load it."""

    def check(self, needs: Needs) -> None:
        """Raise an InputError if this machine lacks a program."""

    def prepare(self, attempt: Attempt) -> Message:
        """Write the inputs, and return this kind's part of the keeper's request."""

    def read(self, attempt: Attempt, reply: Message) -> object:
        """The result of a simulator that has exited. Raises `Failed` if there is none."""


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

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the code, command, templates and files, and with nothing else."""
        templates = sorted((name, template.text) for name, template in self.templates.items())
        files = sorted((name, file.digest) for name, file in self.files.items())
        return hashlib.sha256(ascii((self.kind.identity(), templates, files)).encode()).hexdigest()[:16]

    @property
    def starts_ranks(self) -> bool:
        """Whether `mpi` is set, or else the code, a template or a file speaks of a launcher or of the ranks."""
        words = rb"mpirun|mpiexec|srun|aprun|runParallel|SURROGATE_RANKS|eval_ranks"
        return self.kind.mpi or re.search(words, pickle.dumps(self)) is not None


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
