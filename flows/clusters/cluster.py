"""What every kind of `[cluster]` table has in common."""

import re
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar, Self

from surrogate_core.base.errors import InputError, whole

from ..system.node import Needs
from .pool import Pool


@dataclass(frozen=True, kw_only=True)
class Cluster(ABC):
    """A `[cluster]` table: the fields are its keys. An evaluation gets `ranks` of `cores` each, and `gpus`."""

    kind: ClassVar[str]
    cores: int = 1
    ranks: int = 1
    gpus: int = 0
    launcher: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in ("cores", "ranks", "workers", "slots"):
            if (value := getattr(self, key, None)) is not None:
                whole(value, f"cluster.{key}", least=1)
        whole(self.gpus, "cluster.gpus", least=0)
        if not all(word and word.isprintable() for word in self.launcher) or " " in "".join(self.launcher[:1]):
            remedy = 'Give the program and each option as a string of its own, like ["srun", "--mpi=pmix"].'
            raise InputError("cluster.launcher", f"{list(self.launcher)!r:.60} is no command", remedy)

    @property
    def width(self) -> int:
        """All the cores of one evaluation."""
        return self.ranks * self.cores

    @property
    def needs(self) -> Needs:
        return Needs(self.ranks, self.gpus, self.launcher)

    def with_workers(self, workers: int) -> Self:
        """This table under the `--workers` flag."""
        return replace(self, workers=workers)  # type: ignore[call-arg]

    def checked(self, folder: Path) -> Self:
        """This table with its paths taken from `folder`, once its files and packages are found."""
        return self

    @abstractmethod
    def open(self, logs: Path) -> AbstractContextManager[Pool]:
        """Start or join the cluster for the length of a `with` block."""


def require_extra(module: str, extra: str, place: str) -> None:
    """Raise an error with the install command unless `module` is installed."""
    if find_spec(module) is None:
        remedy = f'In a clone of surrogate-flows, run: pip install ".[{extra}]"'
        raise InputError(place, f"this needs the package {module.replace('_', '-')}, which is not installed", remedy)


def check_memory(memory: str | None) -> None:
    """Raise an error unless `memory` is absent or an amount with a unit."""
    if memory is not None and not re.fullmatch(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[kMGT]i?B", memory):
        raise InputError("cluster.memory", f"{memory!r:.60} is no amount of memory", 'Write it like "4GB" or "512MiB".')
