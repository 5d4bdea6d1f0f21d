"""`kind = "sge"`."""

from dataclasses import dataclass
from typing import Any

from .batch import Batch


@dataclass(frozen=True, kw_only=True)
class SGE(Batch):
    """Jobs on Grid Engine. Cores come from the parallel environment `smp` or `mpi`, unless a directive names one."""

    kind = "sge"
    job_class, submit_command, cancel_command = "SGEJob", "qsub", "qdel"

    @property
    def spans(self) -> bool:
        """Grid Engine hands out single cores, and would part those of one rank."""
        return super().spans and self.cores == 1 and not self.gpus

    def job_options(self, log: str) -> dict[str, Any]:
        directives = [f"-o {log}", "-S /bin/bash"]
        if self.job_cores > 1 and not any(line.startswith("-pe ") for line in self.directives):
            directives.append(f"-pe {'mpi' if self.spans else 'smp'} {self.job_cores}")
        if self.gpus and not any(line.startswith("-l ") and "gpu" in line for line in self.directives):
            directives.append(f"-l gpu={self.job_gpus}")
        if self.memory:  # Grid Engine counts memory by the core.
            directives.append(f"-l mem_free={self.megabytes(self.job_cores)}M")
        return {"project": self.account, "walltime": self.clock, "job_extra_directives": directives}

    def list_command(self, ids: list[str]) -> list[str]:
        return ["qstat"]

    def has_ended(self, columns: list[str]) -> bool:
        return len(columns) > 4 and "E" in columns[4]
