"""`kind = "sge"`."""

import math
from dataclasses import dataclass
from typing import Any

from .batch import Batch


@dataclass(frozen=True, kw_only=True)
class SGE(Batch):
    """Jobs on Grid Engine. Several cores come from the parallel environment `smp`, unless a directive names one."""

    kind = "sge"
    job_class, submit_command, cancel_command = "SGEJob", "qsub", "qdel"

    def job_options(self, log: str) -> dict[str, Any]:
        from dask.utils import parse_bytes

        directives = [f"-o {log}", "-S /bin/bash"]
        if self.job_cores > 1 and not any(line.startswith("-pe ") for line in self.directives):
            directives.append(f"-pe smp {self.job_cores}")
        if self.memory:  # Grid Engine counts memory by the core.
            directives.append(f"-l mem_free={math.ceil(parse_bytes(self.memory) / self.job_cores / 2**20)}M")
        return {"project": self.account, "walltime": self.clock, "job_extra_directives": directives}

    def list_command(self, name: str) -> list[str]:
        return ["qstat"]

    def has_ended(self, columns: list[str]) -> bool:
        return len(columns) > 4 and "E" in columns[4]
