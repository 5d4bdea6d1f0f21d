"""A study as a Prefect deployment: the flow that a worker starts, and its registration."""

import contextlib
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import httpx
from prefect import flow, get_client, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import ConcurrencyLimitStrategy, ConcurrencyOptions, State
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Completed, Failed
from pydantic import PositiveInt

from surrogate_core.base.errors import InputError, one_of, suggest

from . import simulators
from .clusters import parse_cluster
from .orchestration import internals, pools
from .orchestration.server import prefect_server
from .running import drive, limits_of
from .store import public, read_store
from .store.claim import StoreHeld
from .store.files import is_url
from .store.summary import finished, standing
from .studyfile import load
from .system import proxies
from .system.errors import StudyError
from .system.terminal import say

ENTRYPOINT = f"{__name__}.continue_study"
TITLES = {
    "study": "Study file",
    "store": "Store",
    "max_evaluations": "Evaluations in this run",
    "max_time": "Time for this run",
    "budget": "Budget",
    "workers": "Workers",
}


def _run_name() -> str:
    study = deployment.name or Path(flow_run.parameters["study"]).stem
    return f"{study} {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


@flow(name="surrogate-study", flow_run_name=_run_name, persist_result=False)
def continue_study(
    study: str,
    store: str | None = None,
    max_evaluations: PositiveInt | None = None,
    max_time: str | None = None,
    budget: PositiveInt | None = None,
    workers: PositiveInt | None = None,
) -> State[Any]:
    """Continue a study from its store. A finished study returns at once.

    Args:
        study: The path of the TOML file, on the machine of the Prefect worker.
        store: A path, or a URL without credentials. None: NAME.zarr beside the study file.
        max_evaluations: Pause after this many. None: no limit.
        max_time: Start no evaluation after this long, such as 90m or 8h. None: no limit.
        budget: Evaluations in all, over every run. None: as in the study file.
        workers: Processes, batch jobs or pods. None: as in the study file.
    """
    try:
        studyfile = load(study, budget)
        location = _location(studyfile.store(store or None))
        # Prefect would end the run, simulators and all, when a restart of its server loses the run's concurrency lease.
        # The store's claim keeps other runs out regardless.
        with internals.shielded():
            drive(studyfile, location, None, workers, limits_of(max_evaluations, max_time or None), as_flow=False)
        message = _outcome(location)
    except StoreHeld as error:
        return Cancelled(name="Skipped", message=str(error))
    except (InputError, StudyError) as error:
        get_run_logger().error("%s", error)
        return Failed(message=str(error))
    except (KeyboardInterrupt, TerminationSignal) as stop:
        if isinstance(stop, TerminationSignal) and not _is_cancelled():
            raise
        return Cancelled(message="The simulators were ended, and all finished results are kept.")
    return Completed(message=message)


def _is_cancelled() -> bool:
    """While the study handles SIGTERM itself, Prefect cannot tell its worker's cancel from a crash."""
    with contextlib.suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        state = client.read_flow_run(flow_run.id).state
        return state is not None and (state.is_cancelling() or state.is_cancelled())
    return False


def _outcome(location: str) -> str:
    stored = read_store(location)
    study = stored.study()
    reason = finished(stored, study)
    state = f"Finished: {reason}" if reason else f"Paused: {stored.runs[-1]['reason']}"
    count = sum(row.status != "pending" for row in stored.rows)
    return f"{state}. {count} evaluations so far. {standing(study, study.progress())}".rstrip()


def _location(store: str) -> str:
    """An absolute path, or a URL that is fit to be a parameter."""
    if is_url(store) and (public(store) != store.rstrip("/") or re.search("://[^/]*:.*@", store)):
        remedy = "Give credentials to the Prefect worker through its environment, such as AWS_ACCESS_KEY_ID."
        raise InputError("--store", "a URL with a user or a query would show in Prefect", remedy)
    return public(store)


@dataclass(frozen=True)
class Deployed:
    """`name` is as `prefect deployment run` takes it."""

    name: str
    link: str
    store: str


def deploy(
    study: str, pool: str, name: str | None, cron: str | None, timezone: str, store: str | None, **limits: Any
) -> Deployed:
    """Check a study and register it, or replace its registration. `limits` are the flow's other parameters."""
    studyfile = load(study, limits.get("budget"))
    with studyfile.located():
        if studyfile.simulator is None:
            raise InputError("simulator", "the study has none", "Add [simulator] with a function or a command.")
        simulators.load_simulator(studyfile.simulator, studyfile.problem, studyfile.folder)
        parse_cluster(studyfile.cluster, studyfile.folder, limits.get("workers"))
    limits_of(limits.get("max_evaluations"), limits.get("max_time"))
    location = _location(studyfile.store(store))
    parameters = {"study": public(studyfile.path or study), "store": location, **limits}
    schedules = [] if cron is None else [_schedule(cron, timezone)]
    title = re.sub(r"[/%&<>{}]", "-", name or studyfile.name)
    if not get_current_settings().api.url:
        remedy = "Start one with `prefect server start`, and set PREFECT_API_URL to its address, ending in /api."
        raise InputError("PREFECT_API_URL", "a deployment needs a Prefect server that stays up", remedy)
    with prefect_server() as server, proxies.exempted(server.api), get_client(sync_client=True) as client:
        server.wait()
        try:
            _check_pool(client, pool, parameters["study"], location)
            if name is None:
                _check_name(client, title, parameters)
            id = _register(client, title, pool, schedules, {k: v for k, v in parameters.items() if v is not None})
        except httpx.HTTPError as error:
            raise StudyError(f"The Prefect server at {public(server.api)} did not take it: {_why(error)}") from None
    return Deployed(f"{continue_study.name}/{title}", f"{server.ui}/deployments/deployment/{id}", location)


def _register(
    client: SyncPrefectClient, name: str, pool: str, schedules: list[DeploymentScheduleCreate], parameters: Any
) -> str:
    """A run that comes due while another goes on is cancelled: queued, it would start outside its hours."""
    form = continue_study.parameters.model_dump_for_openapi()
    form["properties"] = {key: field | {"title": TITLES[key]} for key, field in form["properties"].items()}
    id = client.create_deployment(
        flow_id=client.create_flow_from_name(continue_study.name),
        name=name,
        description="Each run continues the study from its store.",
        work_pool_name=pool,
        entrypoint=ENTRYPOINT,
        schedules=schedules,
        parameters=parameters,
        parameter_openapi_schema=form,
        enforce_parameter_schema=True,
        concurrency_limit=1,
        concurrency_options=ConcurrencyOptions(collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
    )
    return str(id)


def _schedule(cron: str, timezone: str) -> DeploymentScheduleCreate:
    if timezone != "UTC":
        one_of(timezone, "--timezone", sorted(available_timezones()))
    try:
        return DeploymentScheduleCreate(schedule=CronSchedule(cron=cron, timezone=timezone), active=True)
    except ValueError:
        remedy = 'Give minute, hour, day, month and weekday in quotes: "0 20 * * 1-5" is 20:00 on weekdays.'
        raise InputError("--cron", f"{cron!r:.60} is no schedule", remedy) from None


def _check_pool(client: SyncPrefectClient, pool: str, study: str, store: str) -> None:
    existing = {found.name: found for found in client.read_work_pools()}
    if pool not in existing:
        names = list(existing)
        create = f"Create it with: prefect work-pool create {shlex.quote(pool)} --type process"
        raise InputError(
            "--pool", f"there is no work pool {pool!r}", f"{suggest(pool, names)} {create}" if names else create
        )
    if doubt := pools.check(pool, existing[pool].type, existing[pool].base_job_template, study, store):
        say(f"Warning: {doubt}")


def _check_name(client: SyncPrefectClient, name: str, parameters: dict[str, Any]) -> None:
    """Two study files with one name must not silently take each other's place."""
    try:
        other = client.read_deployment_by_name(f"{continue_study.name}/{name}").parameters.get("study")
    except ObjectNotFound:
        return
    if other != parameters["study"]:
        remedy = f"Give another with --name, or --name {shlex.quote(name)} to replace that deployment."
        raise InputError("--name", f"{name!r} is the deployment of {other}", remedy)


def _why(error: httpx.HTTPError) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"status {error.response.status_code}, {error.response.text:.300}"
    return repr(error)
