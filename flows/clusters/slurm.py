"""`kind = "slurm"`."""

from dataclasses import dataclass
from typing import Any

from .batch import Batch


@dataclass(frozen=True, kw_only=True)
class Slurm(Batch):
    """Jobs on Slurm. `queue` is the partition."""

    kind = "slurm"
    job_class, submit_command, cancel_command = "SLURMJob", "sbatch", "scancel"

    def job_options(self, log: str) -> dict[str, Any]:
        return {
            "account": self.account,
            "walltime": self.clock,
            "job_extra_directives": [f"-o {log}", "--no-requeue"],
            "job_directives_skip": [] if self.memory else ["--mem="],
        }

    def list_command(self, name: str) -> list[str]:
        return ["squeue", "--all", "--noheader", "--format=%i", f"--name={name}"]
