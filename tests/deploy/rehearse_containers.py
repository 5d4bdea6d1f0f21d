"""The image, the Compose file and the manifests, in real containers under Podman. It runs only when named:

python -m pytest tests/deploy/rehearse_containers.py

The containers' logs and the screenshots are left in pytest's temporary folder.
"""

import json
import os
import re
import shutil
import subprocess
import tomllib

import httpx
import pytest
from moto.server import ThreadedMotoServer
from playwright.sync_api import expect, sync_playwright

from surrogate_flows.store import read_store

from ..flows.clusters.test_kubernetes import api  # noqa: F401
from .rehearsal import images as building
from .rehearsal.compose import composed
from .rehearsal.engine import inspect, is_rootless, logs, own_prefix, podman, run, wait_for
from .rehearsal.images import ROOT
from .rehearsal.kube import played
from .rehearsal.stranger import answer_to_stranger, listening_ports

pytestmark = pytest.mark.timeout(2400)

CLUSTER = re.search(r"```toml\n(.*?)```", (ROOT / "docs/containers.md").read_text(), re.S)[1]
DEPLOY = ["surrogate", "deploy", "wing/wing.toml", "--pool", "studies"]
RUNS = """
import json, prefect
from prefect.client.schemas.filters import FlowFilter
runs = prefect.get_client(sync_client=True).read_flow_runs(flow_filter=FlowFilter(name={"any_": ["surrogate-study"]}))
ended = sorted((run for run in runs if run.state.is_final() and run.start_time), key=lambda run: run.start_time)
print(json.dumps([[run.state.name, run.auto_scheduled, run.state.message] for run in ended]))
"""


@pytest.fixture(scope="module")
def images(tmp_path_factory, pytestconfig):
    if not shutil.which("podman"):
        pytest.fail("Install Podman.")
    images = building.prepare(tmp_path_factory.mktemp("images"))
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print(f"\n{podman('--version').strip()}")
        for name in (images.postgres, images.base, images.product):
            print(f"{inspect(name)['Size'] / 1e6:5.0f} MB  {name}")
    return images


def write_study(execute):
    """The ngspice example, with the docs' table."""
    execute("prefect-worker", "surrogate", "new", "wing", "--example", "filter")
    execute("prefect-worker", "tee", "--append", "wing/wing.toml", input=f"\n{CLUSTER}")


def check_rows(store, count, images, folder):
    """The store has `count` results, and ngspice prints the same for the last design when it is run by hand."""
    rows = read_store(store).rows
    assert [row.status for row in rows] == ["done"] * count
    assert len({tuple(row.x.values()) for row in rows}) == count
    deck, values = (ROOT / "examples/filter/filter.cir").read_text(), {**rows[-1].x, "pi": 3.141592653589793}
    deck = re.sub("{{(.*?)}}", lambda match: repr(eval(match[1], values)), deck)
    with own_prefix(folder) as name:
        printed = podman("run", "-i", "--name", name, "--network=none", images.product, "ngspice", "-b", input=deck)
    expected = {key: float(value) for key, value in re.findall(r"^(\w+_loss) *= *(\S+)", printed, re.M)}
    assert dict(rows[-1].outputs) == pytest.approx(expected, rel=1e-4)
    return rows


class TestImage:
    @pytest.fixture
    def confined(self, images, tmp_path):
        """Run a script as a user that the image does not know, with nothing writable but /tmp."""
        limits = ["--user=4321:4321", "--read-only", "--cap-drop=all", "--workdir=/tmp", "--http-proxy=false"]

        def execute(script, *options):
            with own_prefix(tmp_path) as name:
                return podman("run", "--name", name, *limits, *options, images.product, "bash", "-ec", script)

        return execute

    def test_it_adds_under_650_megabytes_to_its_base(self, images):
        assert inspect(images.product)["Size"] - inspect(images.base)["Size"] < 650e6

    def test_a_change_of_source_or_version_keeps_the_layers_of_the_dependencies(self, images, tmp_path):
        source = tmp_path / "source"
        for name in ("deploy", "surrogate_core", "flows", "examples"):
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        (source / "README.md").write_text("Changed.")
        (source / "flows/changed.py").write_text("")
        text = (ROOT / "pyproject.toml").read_text()
        (source / "pyproject.toml").write_text(text.replace(tomllib.loads(text)["project"]["version"], "99.0", 1))
        changed = f"{images.product}:changed"
        building.build(source, images.base, changed, tmp_path)
        try:
            base, old, new = (inspect(name)["RootFS"]["Layers"] for name in (images.base, images.product, changed))
        finally:
            podman("image", "rm", changed)
        assert old[: len(base) + 2] == new[: len(base) + 2]
        assert old[len(base) + 2] != new[len(base) + 2]

    def test_any_user_runs_a_study_on_s3_and_gets_its_report_and_workbook(self, confined, caplog):
        caplog.set_level("WARNING", "werkzeug")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        try:
            endpoint = "http://{}:{}".format(*server.get_host_and_port())
            httpx.put(f"{endpoint}/bucket", trust_env=False).raise_for_status()
            settings = ["ACCESS_KEY_ID=dummy", "SECRET_ACCESS_KEY=dummy", "DEFAULT_REGION=us-east-1"]
            settings += ["EC2_METADATA_DISABLED=true", f"ENDPOINT_URL={endpoint}"]
            script = """
                surrogate new wing --example filter >&2
                surrogate run wing/wing.toml --budget 12 --workers 1 --store s3://bucket/wing.zarr >&2
                surrogate export s3://bucket/wing.zarr --output wing.xlsx >&2
                python -c 'import pandas; print(*pandas.read_excel("wing.xlsx").eval_status)'
                surrogate report s3://bucket/wing.zarr --output wing.html >&2
                cat wing.html
            """
            printed = confined(script, "--network=host", *(f"--env=AWS_{setting}" for setting in settings))
        finally:
            server.stop()
        statuses, _, report = printed.partition("\n")
        assert statuses.split() == ["done"] * 12
        assert "plotly.js v" in report
        assert "stop_loss" in report

    def test_the_kubernetes_kind_creates_and_deletes_its_cluster(self, confined, api, tmp_path):  # noqa: F811
        script = """
            echo "$CONFIG" > kubeconfig
            surrogate new wing --example filter
            printf '[cluster]\nkind = "kubernetes"\nimage = "study:1"\ntimeout = 3\n' >> wing/wing.toml
            ! KUBECONFIG=kubeconfig surrogate run wing/wing.toml 2>&1
        """
        printed = confined(script, "--network=host", f"--env=CONFIG={(tmp_path / 'kubeconfig').read_text()}")
        assert "Dask operator runs there" in printed
        assert {("daskclusters", "create"), ("daskclusters", "delete")} <= api.calls

    def test_a_start_finds_bytecode_for_what_it_imports(self, confined):
        modules = "surrogate_flows.deployment, surrogate_flows.cli, prefect.server.api.server, distributed"
        printed = confined(f"python -v -c 'import {modules}' 2>&1", "--network=none")
        loaded = re.findall(r"^# code object from '?([^'\n]+)", printed, re.M)
        assert len(loaded) > 1000
        assert [path for path in loaded if not path.endswith(".pyc")] == []


class TestCompose:
    @pytest.fixture(scope="class")
    @classmethod
    def stack(cls, images, tmp_path_factory):
        with composed(images, tmp_path_factory.mktemp("compose")) as stack:
            yield stack

    @pytest.fixture(scope="class")
    @classmethod
    def runs(cls, stack):
        """The runs of a study that is due every minute, and needs two of them."""

        def completed():
            runs = json.loads(stack.execute("prefect-worker", "python", "-c", RUNS))
            runs = [run for run in runs if run[0] != "Cancelled"]  # due while the last was still going
            assert all(state == "Completed" for state, _, _ in runs), runs
            return runs[:2] if len(runs) > 1 else None

        write_study(stack.execute)
        name = stack.execute("prefect-worker", *DEPLOY, "--cron", "* * * * *", "--max-evaluations", "20").strip()
        runs = wait_for(completed, "two scheduled runs", 900, pause=15)
        stack.execute("prefect-worker", "prefect", "deployment", "schedule", "clear", name, "--accept-yes")
        return runs

    def test_two_scheduled_runs_finish_the_ngspice_study_on_both_workers(self, stack, runs, images, tmp_path):
        assert [(scheduled, message.partition(":")[0]) for _, scheduled, message in runs] == [
            (True, "Paused"),
            (True, "Finished"),
        ]
        rows = check_rows(stack.studies / "wing/wing.zarr", 40, images, tmp_path)
        assert len({row.worker for row in rows}) == len(stack.containers("dask-worker")) == 2

    def test_both_pages_work_in_a_browser_with_the_login(self, stack, runs, need, tmp_path):
        flags = [f"--disable-{name}" for name in ("quic", "background-networking", "component-update", "sync")]
        login = dict(zip(("username", "password"), stack.login, strict=True))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=need("chromium"), args=[*flags, "--no-first-run"])
            page = browser.new_page(http_credentials=login, viewport={"width": 1280, "height": 1400})
            page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
            page.set_default_timeout(120_000)
            page.goto(f"http://127.0.0.1:{stack.ui}/")
            page.locator("input[type=password]").fill(":".join(stack.login))
            page.keyboard.press("Enter")
            expect(page.locator("input[type=password]")).to_have_count(0, timeout=60_000)
            page.goto(f"{page.url.rpartition('/')[0]}/runs")
            expect(page.get_by_text(re.compile(r"wing \d{4}-")).first).to_be_visible(timeout=60_000)
            page.screenshot(path=tmp_path / "prefect.png")
            page.goto(f"http://127.0.0.1:{stack.dashboard}/workers")
            expect(page.get_by_text("Total (2)").first).to_be_visible(timeout=60_000)  # It comes over a WebSocket.
            page.screenshot(path=tmp_path / "dask.png")

    def test_both_published_ports_ask_for_the_login(self, stack):
        for url in (f"http://127.0.0.1:{stack.ui}/api/admin/version", f"http://127.0.0.1:{stack.dashboard}/health"):
            logins = (None, ("admin", "wrong"), stack.login)
            assert [httpx.get(url, auth=login, trust_env=False).status_code for login in logins] == [401, 401, 200]

    def test_another_account_of_the_host_gets_nothing_from_any_port_of_any_container(self, stack):
        if os.geteuid() or is_rootless():
            pytest.skip("only root can act as a second account, and a rootless engine hides its containers' addresses")
        for name in stack.containers():
            answers = {
                (port, answer_to_stranger(network["IPAddress"], port))
                for network in inspect(name)["NetworkSettings"]["Networks"].values()
                for port in listening_ports(name)
            }
            logins = {"postgres": 5432, "prefect-server": 4200, "dask-scheduler": 8788}
            expected = {(port, "login") for service, port in logins.items() if service in name}
            assert {(port, answer) for port, answer in answers if answer != "closed"} == expected, name
            if "dask" in name:
                assert len(answers) >= 3
                assert "which is no container of this network" in logs(name)

    def test_after_down_and_up_the_runs_are_kept_and_prefect_yaml_continues_the_study(self, stack, runs):
        stack.compose("down")
        assert not stack.containers()
        stack.up()
        assert runs[1] in json.loads(stack.execute("prefect-worker", "python", "-c", RUNS))
        stack.execute("prefect-worker", "tee", "prefect.yaml", input=(ROOT / "deploy/prefect.yaml").read_text())
        deploy = ["prefect", "--no-prompt", "deploy", "--prefect-file", "prefect.yaml", "--all"]
        stack.execute("prefect-worker", "env", "STUDY=/studies/wing/wing.toml", *deploy)
        start = ["prefect", "deployment", "run", "surrogate-study/nightly", "--param", "budget=42"]
        stack.execute("prefect-worker", *start, "--watch", "--watch-interval", "2")
        assert [row.status for row in read_store(stack.studies / "wing/wing.zarr").rows] == ["done"] * 42

    def test_a_stop_in_mid_run_ends_the_run_and_frees_its_store_and_its_deployment(self, stack):
        study = (ROOT / "examples/filter/filter.toml").read_text() + CLUSTER
        study = re.sub("command = .*", 'command = ["sh", "-c", "sleep 3; ngspice -b filter.cir"]', study)
        stack.execute("prefect-worker", "surrogate", "new", "slow", "--example", "filter")
        stack.execute("prefect-worker", "tee", "slow/slow.toml", input=study)
        name = stack.execute("prefect-worker", "surrogate", "deploy", "slow/slow.toml", "--pool", "studies").strip()
        start, store = ["prefect", "deployment", "run", name], stack.studies / "slow/slow.zarr"
        stack.execute("prefect-worker", *start)
        wait_for(lambda: (store / "eval_status").exists() and len(read_store(store).rows) > 2, "result")
        stack.compose("stop", "--timeout", "60", "prefect-worker")
        assert read_store(store).holder is None
        podman("start", *stack.containers("prefect-worker"))
        stack.execute("prefect-worker", *start, "--param", "max_evaluations=2", "--watch", "--watch-interval", "2")
        states = [state for state, _, _ in json.loads(stack.execute("prefect-worker", "python", "-c", RUNS))]
        assert states[-2:] == ["Crashed", "Completed"]

    def test_no_password_reaches_the_database_the_logs_the_studies_or_the_simulators(self, stack, runs):
        dump = stack.execute("postgres", "pg_dump", "--username", "prefect", "prefect")
        assert "/studies/wing/wing.toml" in dump
        texts = [dump, stack.execute("dask-worker", "env"), *map(logs, stack.containers())]
        texts += [path.read_text("latin-1") for path in stack.studies.rglob("*") if path.is_file()]
        assert not any(stack.secret in text for text in texts)


def test_the_manifests_pass_their_probes_and_finish_the_ngspice_study(images, tmp_path):
    with played(images, tmp_path) as pods:
        for name in pods.workloads:
            assert inspect(pods.container(name))["HostConfig"]["ReadonlyRootfs"]
        write_study(pods.execute)
        name = pods.execute("prefect-worker", *DEPLOY).strip()
        pods.execute("prefect-worker", "prefect", "deployment", "run", name, "--watch", "--watch-interval", "2")
        pack = ["podman", "exec", pods.container("prefect-worker"), "tar", "c", "wing"]
        (tmp_path / "wing.tar").write_bytes(subprocess.check_output(pack))
    run("tar", "xf", "wing.tar", cwd=tmp_path)
    check_rows(tmp_path / "wing/wing.zarr", 40, images, tmp_path)
