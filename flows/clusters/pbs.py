"""`kind = "pbs"`."""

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
            "resource_spec": None if self.memory else f"select=1:ncpus={self.job_cores}",
            "job_extra_directives": [f"-o {log}", "-j oe", "-S /bin/bash", "-r n"],
            "job_directives_skip": ["-l select="] if selects else [],
        }

    def list_command(self, name: str) -> list[str]:
        return ["qstat"]

    def has_ended(self, columns: list[str]) -> bool:
        return columns[-2:-1] in (["C"], ["F"])
