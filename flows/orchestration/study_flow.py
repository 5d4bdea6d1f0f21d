"""The flows. Their parameters are paths and numbers: the live objects are found by the store's location."""

import contextlib
import time
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed

from ..driver.driver import Driver
from ..driver.ending import Ending
from ..store.summary import assignments, standing
from ..system.errors import StudyError
from .reporter import Reporter


@dataclass
class Live:
    """A study that this process is running."""

    driver: Driver
    reporter: Reporter
    spacing: float = 0.0
    """The least time between the starts of two iterations' flow runs."""
    resting: bool = False
    """Whether the flows are waiting for that time to pass, and leave the steps to the caller."""
    steps: int = 0
    """How many steps the flows have taken."""
    ending: Ending | None = None
    closed: Event = field(default_factory=Event)
    """Set, after `ending`, when the last results are stored and shown."""


LIVE: dict[str, Live] = {}


@task(name="coordinate", task_run_name="coordinate", cache_policy=NO_CACHE, persist_result=False)
def coordinate(store: str) -> list[int]:
    """Commit the finished results, refit, propose for the free slots and commit the proposals."""
    live = LIVE[store]
    live.steps += 1
    live.reporter.iteration_run = flow_run.id
    return [row.id for row in live.driver.step()]


@flow(name="surrogate-iteration", persist_result=False, validate_parameters=False)
def iteration_flow(store: str, number: int) -> State[Any]:
    """Propose and dispatch evaluations, then wait for the first result or, in batch mode, for all."""
    driver = LIVE[store].driver
    ids: list[int] = []
    while not ids:
        if not driver.wait():
            return Completed(message="Nothing more to propose.")
        ids = coordinate(store)
    if not driver.hurried:
        driver.wait()
    sent = f"evaluation {ids[0]}" if len(ids) == 1 else f"evaluations {ids[0]} to {ids[-1]}"
    return Completed(message=f"Proposed {sent}. {standing(driver.study, driver.coordinator.view.progress)}")


def iterate(store: str) -> None:
    """Run iterations under the current flow run until the study's run is over."""
    live = LIVE[store]
    driver = live.driver
    live.reporter.study_run = flow_run.id
    with contextlib.suppress(StudyError):
        driver.coordinator.commit(flow_run=flow_run.id)
    while driver.hurried or driver.wait():
        number = len(driver.study.iterations) + 1
        name = f"{literal(driver.stored.name)} iteration {number}"
        began = time.monotonic()
        try:
            iteration_flow.with_options(flow_run_name=name)(store, number, return_state=True)
        except Exception:  # Prefect is away, and the driver steps by itself meanwhile
            driver.over.wait(2)
        if (rest := began + live.spacing - time.monotonic()) > 0:
            live.resting = True
            driver.over.wait(rest)
            live.resting = False


@flow(name="surrogate-study", persist_result=False, validate_parameters=False)
def study_flow(study: str, store: str) -> State[Any]:
    """Run a study, with one subflow for each iteration."""
    live = LIVE[store]
    iterate(store)
    live.closed.wait()
    assert live.ending is not None
    outcome, result = live.ending.outcome, standing(live.driver.study, live.driver.coordinator.view.progress)
    message = f"{outcome.capitalize()}: {live.ending.reason}. {result}"
    if (advice := live.driver.coordinator.advice).design:
        message += f". Recommended: {assignments(advice.estimates | advice.settings)}"
    if (found := advice.calibration) is not None:
        values = (
            f"{name} = {value}{f' ({interval})' * bool(interval)}" for name, value, interval, *_ in found.table[1:]
        )
        message += " ".join([f". Calibrated: {', '.join(values)}.", *found.notes])
    if advice.warnings:
        message = " ".join([f"{message.rstrip('. ')}.", *advice.warnings])
    return {"interrupted": Cancelled, "stopped": Failed}.get(outcome, Completed)(message=message)


def literal(name: str) -> str:
    """A name that Prefect will not take for a template."""
    return name.replace("{", "{{").replace("}", "}}")
