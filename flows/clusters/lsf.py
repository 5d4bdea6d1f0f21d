"""`kind = "lsf"`."""

import math
from dataclasses import dataclass
from typing import Any

from .batch import Batch


@dataclass(frozen=True, kw_only=True)
class LSF(Batch):
    """Jobs on IBM Spectrum LSF, whose wall times are whole minutes."""

    kind = "lsf"
    job_class, submit_command, cancel_command = "LSFJob", "bsub", "bkill"

    @property
    def spans(self) -> bool:
        """LSF counts GPUs by the node, or else by the rank."""
        return super().spans and self.gpus % self.ranks == 0

    def job_options(self, log: str) -> dict[str, Any]:
        hours, minutes = divmod(math.ceil(float(self.walltime) / 60), 60)
        sizes = [f'-R "affinity[core({self.cores})]"'] if self.spans and self.cores > 1 else []
        if self.gpus and not any(line.startswith("-gpu") for line in self.directives):
            sizes.append(f'-gpu "num={self.gpus // self.ranks}/task"' if self.spans else f'-gpu "num={self.job_gpus}"')
        return {
            "ncpus": self.ranks if self.spans else self.job_cores if self.ranks > 1 else None,
            "project": self.account,
            "walltime": f"{hours:02}:{minutes:02}",
            "job_extra_directives": [f"-o {log}", *sizes],
            "job_directives_skip": ["#BSUB -M "] * (not self.memory) + ["span[hosts=1]"] * self.spans,
        }

    def list_command(self, ids: list[str]) -> list[str]:
        return ["bjobs", "-a", "-w", *ids]

    def has_ended(self, columns: list[str]) -> bool:
        return columns[2:3] in (["DONE"], ["EXIT"])
