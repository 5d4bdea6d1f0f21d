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

    def job_options(self, log: str) -> dict[str, Any]:
        hours, minutes = divmod(math.ceil(float(self.walltime) / 60), 60)
        return {
            "project": self.account,
            "walltime": f"{hours:02}:{minutes:02}",
            "job_extra_directives": [f"-o {log}"],
            "job_directives_skip": [] if self.memory else ["#BSUB -M "],
        }

    def list_command(self, name: str) -> list[str]:
        return ["bjobs", "-a", "-w", "-J", name]

    def has_ended(self, columns: list[str]) -> bool:
        return columns[2:3] in (["DONE"], ["EXIT"])
