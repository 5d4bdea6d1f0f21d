"""The CPUs and GPUs that this process may use, and what an evaluation needs of them."""

import os
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

GPU_VARIABLES = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ZE_AFFINITY_MASK")
GPU_REMEDY = "GPUs are taken from CUDA_VISIBLE_DEVICES or its like, or else from nvidia-smi."
JOB_END = "SURROGATE_JOB_END"
"""The variable that holds the end of its wall time in each batch job that a driver submits."""
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")


@dataclass(frozen=True)
class Needs:
    """What one evaluation gets, besides the cores of each rank."""

    ranks: int = 1
    gpus: int = 0
    launcher: tuple[str, ...] = ()
    """The program that starts the ranks, with its options. By default it is looked for."""
    spans: bool = False
    """Whether it has a batch job to itself that may span nodes, where only the batch system knows what is whose."""


ONE_PROCESS = Needs()


@dataclass(frozen=True)
class GPU:
    """`name` is the same for all processes that see this GPU. `visible` are the variables that select it."""

    name: str
    visible: dict[str, str]


def gpus() -> list[GPU]:
    """The GPUs that the environment lists, or else all of NVIDIA's."""
    lists = {key: re.findall(r"[^,\s]+", os.environ[key]) for key in GPU_VARIABLES if key in os.environ}
    if not lists:
        return [GPU(line, {GPU_VARIABLES[0]: index}) for line, index in _nvidia()]
    # Each job's GPUs may be numbered from 0.
    job = next((os.environ[key] for key in _JOB_VARIABLES if key in os.environ), "")
    rows = (dict(zip(lists, ids, strict=True)) for ids in zip(*lists.values(), strict=False))
    return [GPU(f"{job} {row}", row) for row in rows if not {"-1", "NoDevFiles"} & set(row.values())]


@cache
def _nvidia() -> list[tuple[str, str]]:
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=120).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return re.findall(r"^(GPU (\d+):.*)", listed, re.MULTILINE)


def cpus() -> list[int]:
    """The CPUs of this process, with those of a core and of a socket side by side. None where they cannot be chosen."""
    return sorted(os.sched_getaffinity(os.getpid()), key=_place) if hasattr(os, "sched_getaffinity") else []


@cache
def _place(cpu: int) -> tuple[int, ...]:
    topology = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology")
    try:
        return *(int((topology / name).read_text()) for name in ("physical_package_id", "core_id")), cpu
    except (OSError, ValueError):
        return 0, cpu, cpu
