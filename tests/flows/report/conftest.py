"""Stores with given rows, and headless Chromium."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from surrogate_core.data.history import Row
from surrogate_core.spec.gradients import read_gradients
from surrogate_flows.report import render
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.studyfile import load

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture
def store(tmp_path):
    """`store(spec, simulate, designs)`, with a number for random designs. An ArithmeticError fails a row."""

    def make(spec, simulate=None, designs=0):
        studyfile, rows = load({"budget": 200, **spec}), []
        problem, space = studyfile.problem, studyfile.problem.space
        if isinstance(designs, int):
            designs = map(space.decode, np.random.default_rng(1).random((designs, space.dimension)))
        for i, x in enumerate(designs):
            row = Row(i, x, started=1e9 + 60 * (i // 2), seconds=50.0, worker=f"node{i % 2}")
            try:
                gradients = read_gradients(problem, result := simulate(x))
                outputs = {name: value for name, value in result.items() if name not in problem.gradient_keys.values()}
                rows.append(replace(row, outputs=problem.completed(x, outputs), gradients=gradients, status="done"))
            except ArithmeticError as error:
                rows.append(replace(row, status="failed", message=str(error)))
        with open_writer(tmp_path / "study.zarr", studyfile) as writer:
            writer.commit(rows)
        return read_store(tmp_path / "study.zarr")

    return make


@pytest.fixture(scope="module")
def browser(need):
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=flags)
        yield browser
        browser.close()


@pytest.fixture
def show(browser, tmp_path):
    """`show(stored)` opens its report offline. An error, a dialog or a request for anything else fails the test."""
    context, faults = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}), []
    context.set_default_timeout(120_000)

    def open_report(stored):
        path, page = tmp_path / "report.html", context.new_page()
        path.write_text(render(stored), encoding="utf-8")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield open_report
    context.close()
    assert not faults
