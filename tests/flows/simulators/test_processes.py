"""Whatever a simulator does, and whatever is done to it, costs one evaluation and leaves no process behind."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from surrogate_flows.simulators import cancel, saved
from surrogate_flows.simulators.worker import registry

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to an ancestor")

BROOD = """
    import os, signal, subprocess, time

    def note(pid):
        with open("ROOT/pids", "a") as file:
            file.write(f"{pid}\\n")

    def f(x):
        note(os.getpid())
        note(subprocess.Popen(["sleep", "600"]).pid)
        reading, writing = os.pipe()
        if not (middle := os.fork()):  # a daemon: it leaves the session, and loses its parent
            os.setsid()
            os.write(writing, b"%d" % subprocess.Popen(["sleep", "600"]).pid)
            os._exit(0)
        os.waitpid(middle, 0)
        note(int(os.read(reading, 20)))  # last, so that three ids mean a family that no longer changes
        if x["a"]:
            time.sleep(600)
        return 1
"""
WAITING = 'echo $$ >> "ROOT/pids"; exec sleep 600'


@pytest.fixture
def pool(bench):
    with ThreadPoolExecutor(16) as pool:
        yield pool
        cancel(bench.study_id)


def test_a_segfault_fails_one_evaluation_and_not_its_neighbours(bench, pool):
    bench.python("""
        import ctypes, resource, time
        def f(x):
            if x["a"] == 3:
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                ctypes.string_at(0)
            time.sleep(0.2)
            return {"y": x["a"]}
    """)
    outcomes = list(pool.map(lambda i: bench.run(i, a=float(i)), range(8)))
    assert [o.outputs.get("y") for o in outcomes] == [0, 1, 2, None, 4, 5, 6, 7]
    assert (outcomes[3].status, outcomes[3].message) == ("failed", "killed by SIGSEGV")


def test_a_simulator_that_holds_the_gil_and_ignores_sigterm_is_ended_at_its_timeout(bench):
    code = """
        import ctypes, signal
        def f(x):
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            ctypes.PyDLL(None).sleep(600)
    """
    outcome = bench.python(code, timeout=0.5).run()
    assert (outcome.status, outcome.message) == ("failed", "timed out after 0.5 s")
    assert outcome.seconds < 300


def test_a_simulator_is_asked_to_end_before_it_is_killed(bench, pool):
    bench.shell('trap \'echo freed > "ROOT/licence"; exit\' TERM; echo $$ >> "ROOT/pids"; while :; do sleep 0.1; done')
    future = pool.submit(bench.run)
    bench.pids(1)
    cancel(bench.study_id)
    assert (future.result().status, bench.lines("licence")) == ("lost", ["freed"])


@linux
def test_no_descendant_survives_a_normal_end(bench):
    assert bench.python(BROOD).run(a=0.0).status == "done"
    assert (len(bench.pids(3)), bench.survivors()) == (3, [])


@linux
def test_no_descendant_survives_a_timeout(bench):
    assert "timed out" in bench.python(BROOD, timeout=3).run().message
    assert (len(bench.pids(3)), bench.survivors()) == (3, [])


@linux
def test_cancel_returns_once_every_descendant_is_gone_and_leaves_no_receipt(bench, pool):
    future = pool.submit(bench.python(BROOD).run)
    bench.pids(3)
    cancel(bench.study_id)
    assert bench.survivors() == []
    assert (future.result().status, future.result().message) == ("lost", "cancelled")
    assert saved(bench.runs, "token", 0, {"a": 1.0}) is None


def test_a_cancelled_study_starts_nothing_until_it_is_resumed_and_other_studies_go_on(bench):
    bench.shell("echo y = 1")
    cancel("another study")
    assert bench.run(0).status == "done"
    cancel(bench.study_id)
    assert bench.run(1).status == "lost"
    registry.resume(bench.study_id)
    assert bench.run(1).status == "done"


def test_cancel_does_not_wait_for_an_import_that_hangs(bench, pool):
    bench.python('import os, time\nopen("ROOT/pids", "w").write(str(os.getpid()))\ntime.sleep(600)')
    future = pool.submit(bench.run)
    bench.pids(1)
    cancel(bench.study_id)
    assert future.result().status == "lost"
    registry.uninstall(bench.handles[-1])
    assert bench.survivors() == []


@linux
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
def test_simulators_die_with_their_worker_but_not_of_its_terminals_ctrl_c(bench, number):
    bench.write("sim.py", BROOD)
    script = """
        import pathlib, signal, sys
        from surrogate_core import Problem
        from surrogate_flows.simulators import Job, evaluate, load_simulator
        from surrogate_flows.simulators.worker import registry
        signal.signal(signal.SIGINT, lambda *_: print("interrupted", flush=True))
        problem = Problem.from_dict({"variables": {"a": {"lower": 0, "upper": 1}}, "outputs": {"y": {}}})
        registry.install("h", load_simulator({"python": "sim.py:f"}, problem, pathlib.Path()), "s")
        evaluate(Job("h", "s", "t", 0, {"a": 1.0}, "runs", 1))
    """
    command, environment = [sys.executable, "-c", textwrap.dedent(script)], {**os.environ, "TMPDIR": str(bench.root)}
    options = {"cwd": bench.folder, "env": environment, "stdout": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(command, **options) as worker:
        try:
            bench.pids(3)
            family = psutil.Process(worker.pid).children(recursive=True)
            os.killpg(worker.pid, number)
            if number == signal.SIGINT:
                assert worker.stdout.readline() == b"interrupted\n"
                assert all(os.getsid(process.pid) != worker.pid for process in family)
                assert len(bench.survivors()) == 3
        finally:
            worker.kill()
    with (bench.root / "pids").open("a") as pids:
        pids.writelines(f"{process.pid}\n" for process in family)
    bench.until(lambda: not bench.survivors())
    assert not list(bench.root.glob("surrogate-simulator-*"))


@linux
@pytest.mark.parametrize("generation", [0, 1, 2], ids=["keeper", "server", "guard"])
def test_a_killed_helper_process_loses_the_evaluation_and_the_next_one_works(bench, pool, generation):
    future = pool.submit(bench.python(BROOD).run)
    psutil.Process(bench.pids(3)[0]).parents()[generation].kill()
    assert future.result(60).status == "lost"
    bench.until(lambda: not bench.survivors())
    assert bench.until(lambda: bench.run(a=0.0).status == "done")


def test_a_signal_to_the_whole_batch_job_is_not_the_designs_fault(bench, pool):
    future = pool.submit(bench.shell(WAITING).run)
    simulator = psutil.Process(bench.pids(1)[0])
    for process in (simulator, simulator.parent()):
        process.terminate()
    assert future.result().status == "lost"


def test_a_kill_of_the_simulator_alone_is_the_designs_fault(bench):
    outcome = bench.shell("kill -9 $$").run()
    assert (outcome.status, outcome.message) == ("failed", "killed by SIGKILL, perhaps for lack of memory")


def test_without_adoption_of_orphans_a_child_in_another_session_is_still_ended(bench):
    """As on macOS."""
    code = """
        import subprocess, sys, time
        sys.modules["_surrogate.family"].LIBC.prctl = lambda *_: -1
        def f(x):
            open("ROOT/pids", "w").write(str(subprocess.Popen(["sleep", "600"], start_new_session=True).pid))
            time.sleep(600)
    """
    assert "timed out" in bench.python(code, timeout=2).run().message
    bench.until(lambda: not bench.survivors())


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_process_pools_work_inside_a_python_simulator(bench, method):
    bench.python(f"""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        def square(v):
            return v * v
        def f(x):
            with ProcessPoolExecutor(2, multiprocessing.get_context("{method}")) as pool:
                return sum(pool.map(square, range(4)))
    """)
    outcome = bench.run()
    assert outcome.outputs == {"y": 14}, outcome.message


def test_a_gigabyte_of_output_that_is_not_text_goes_to_the_log_and_the_message_keeps_its_end(bench):
    bench.python(r"""
        import os
        def f(x):
            os.ftruncate(1, 2**30)
            os.write(1, b"\n\xff\xfe\x1b[31mbad\x07 bytes\n")
            raise ValueError("diverged")
    """)
    lines = bench.run().message.split("\n")
    assert lines[:2] == ["ValueError: diverged", "\ufffd\ufffdbad  bytes"]
    log = bench.runs / "000000" / "attempt-1.log"
    assert log.stat().st_size > 2**30
    log.unlink()


def test_the_simulator_sees_its_cores_even_while_it_is_imported(bench):
    bench.python("""
        import os
        THREADS = os.environ["OMP_NUM_THREADS"] + os.environ["OPENBLAS_NUM_THREADS"]
        def f(x):
            return int(THREADS + os.environ["SURROGATE_CORES"] + os.environ["SURROGATE_ID"])
    """)
    assert [bench.run(7, cores=3).outputs, bench.run(8).outputs] == [{"y": 3337}, {"y": 1118}]


def test_128_slots_run_at_once_from_one_import(bench):
    bench.python("""
        import os, time
        open("ROOT/imports", "a").write("once\\n")
        def f(x):
            with open("ROOT/arrived", "a") as file:
                file.write("x")
            while os.path.getsize("ROOT/arrived") < 128:
                time.sleep(0.2)
            return x["a"]
    """)
    with ThreadPoolExecutor(128) as pool:
        outcomes = list(pool.map(lambda i: bench.run(i, a=float(i)), range(128)))
    assert [outcome.outputs["y"] for outcome in outcomes] == list(range(128))
    assert bench.lines("imports") == ["once"]
