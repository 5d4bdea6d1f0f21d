"""Simulators: from the `[simulator]` table to an outcome on a Dask worker. Workers import no Prefect, Zarr or SciPy."""

from .loading import load_simulator
from .reach import unreached
from .receipts import Job, Outcome, forget, last_attempt, mark_runs, run_folder, save, saved
from .rereading import reread, saved_gradients
from .simulator import Simulator
from .worker.evaluation import evaluate
from .worker.plugin import attach, detach
from .worker.registry import cancel, preflight, probe
from .worker.unclaimed import holding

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
    "last_attempt",
    "load_simulator",
    "mark_runs",
    "preflight",
    "probe",
    "reread",
    "run_folder",
    "save",
    "saved",
    "saved_gradients",
    "unreached",
]
