"""Simulators: from the `[simulator]` table to an outcome on a Dask worker. Workers import no Prefect, Zarr or SciPy."""

from .evaluation import evaluate
from .holdings import holding
from .loading import load_simulator
from .plugin import attach, detach
from .receipts import Job, Outcome, forget, mark_runs, run_folder, save, saved
from .simulator import Simulator
from .station import cancel, preflight, probe

__all__ = [
    "Job",
    "Outcome",
    "Simulator",
    "attach",
    "cancel",
    "detach",
    "evaluate",
    "forget",
    "holding",
    "load_simulator",
    "mark_runs",
    "preflight",
    "probe",
    "run_folder",
    "save",
    "saved",
]
