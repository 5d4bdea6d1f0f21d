"""`kind = "slurm"`."""

import re
from dataclasses import dataclass
from typing import Any

from .batch import Batch

_ENDED = ("BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO")


@dataclass(frozen=True, kw_only=True)
class Slurm(Batch):
    """Jobs on Slurm. `queue` is the partition."""

    kind = "slurm"
    job_class, submit_command, cancel_command = "SLURMJob", "sbatch", "scancel"

    def job_options(self, log: str) -> dict[str, Any]:
        sizes, skipped = [], [] if self.memory else ["--mem="]
        if self.ranks > 1:
            sizes += [f"--ntasks={self.ranks * self.slots}", f"--cpus-per-task={self.cores}"]
            skipped += ["#SBATCH -n 1", "--cpus-per-task="]
            if not self.spans:
                sizes.append("--nodes=1")
            elif self.memory:  # --mem counts by the node.
                sizes.append(f"--mem-per-cpu={self.megabytes(self.job_cores)}M")
                skipped.append("--mem=")
        if self.gpus and not any(re.match(r"-G|--gpus|--gres.*gpu", line) for line in self.directives):
            sizes.append(f"--gpus={self.gpus}" if self.spans else f"--gres=gpu:{self.job_gpus}")
        return {
            "account": self.account,
            "walltime": self.clock,
            "job_extra_directives": [f"-o {log}", "--no-requeue", *sizes],
            "job_directives_skip": skipped,
        }

    def list_command(self, ids: list[str]) -> list[str]:
        return ["squeue", "--all", "--states=all", "--noheader", "--format=%i %t", f"--jobs={','.join(ids)}"]

    def has_ended(self, columns: list[str]) -> bool:
        return columns[-1] in _ENDED
