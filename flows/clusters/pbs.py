"""`kind = "pbs"`."""

import math
from dataclasses import dataclass
from typing import Any

from .batch import Batch


@dataclass(frozen=True, kw_only=True)
class PBS(Batch):
    """Jobs on PBS. A directive that selects nodes, as Torque needs, replaces the one made from the other keys."""

    kind = "pbs"
    job_class, submit_command, cancel_command = "PBSJob", "qsub", "qdel"

    def job_options(self, log: str) -> dict[str, Any]:
        selects = any("select=" in line or "nodes=" in line for line in self.directives)
        return {
            "account": self.account,
            "walltime": self.clock,
            "resource_spec": self._selection(),
            "job_extra_directives": [f"-o {log}", "-j oe", "-S /bin/bash", "-r n"],
            "job_directives_skip": ["-l select="] if selects else [],
        }

    def _selection(self) -> str:
        """As many equal chunks as there can be, each of which PBS puts on one node."""
        chunks = math.gcd(self.ranks, self.gpus) if self.spans else 1
        parts = [f"select={chunks}", f"ncpus={self.job_cores // chunks}"]
        if self.ranks > 1:
            parts += [f"mpiprocs={self.ranks * self.slots // chunks}", f"ompthreads={self.cores}"]
        if self.gpus:
            parts.append(f"ngpus={self.job_gpus // chunks}")
        if self.memory:
            size = self.megabytes(chunks)
            parts.append(f"mem={size}MB" if size % 1024 else f"mem={size // 1024}GB")
        return ":".join(parts)

    def list_command(self, ids: list[str]) -> list[str]:
        return ["qstat", *ids]

    def has_ended(self, columns: list[str]) -> bool:
        return columns[-2:-1] in (["C"], ["F"])
