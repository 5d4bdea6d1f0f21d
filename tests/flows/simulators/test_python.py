"""Python simulators: files, modules and callables."""

import functools
import shutil
import subprocess
import sys
import textwrap
import threading

import pytest

from surrogate_core import InputError
from surrogate_flows.simulators import preflight, probe


def test_a_file_takes_its_neighbours_packages_and_listed_data_along(bench):
    bench.write("code/helper.py", "from physics.laws import G")
    bench.write("physics/__init__.py", "")
    bench.write("physics/laws.py", "from .constants import G")
    bench.write("physics/constants.py", "G = 10")
    bench.write("late.py", "K = 100")
    bench.write("code/data.txt", "1000")
    code = """
        import pathlib, helper
        DATA = int((pathlib.Path(__file__).parent / "data.txt").read_text())
        def f(x):
            import late
            return {"y": x["a"] + helper.G + late.K + DATA + int(open("code/data.txt").read())}
    """
    bench.write("code/my-sim.py", code)
    bench.install({"python": "code/my-sim.py:f", "files": ["code/data.txt"]})
    shutil.rmtree(bench.folder)
    outcome = bench.run()
    assert outcome.outputs == {"y": 2111}, outcome.message


def test_a_module_beside_the_study_is_sent_along(bench):
    bench.write("plant/model.py", "def f(x): return 2 * x['a']")
    bench.install({"python": "plant.model:f"})
    shutil.rmtree(bench.folder)
    assert bench.run().outputs == {"y": 2}


def test_a_file_may_be_named_like_a_standard_module(bench):
    bench.write("signal.py", "def f(x): return 5")
    assert bench.install({"python": "signal.py:f"}).run().outputs == {"y": 5}


def test_each_way_of_returning_is_read_or_explained(bench):
    bench.python("""
        import collections, dataclasses, os, sys
        import numpy as np
        @dataclasses.dataclass
        class Result:
            y: float
        async def later():
            return 7
        WAYS = [
            lambda: {"y": np.float32(7), "extra": lambda: 0}, lambda: np.array([7]), lambda: Result(7), later,
            lambda: collections.namedtuple("R", "y")(7),
            lambda: {"y": float("nan")}, lambda: {"y": "7"}, lambda: {}, lambda: None, lambda: {"y": np.ones(2)},
            lambda: sys.exit("no licence"), lambda: os._exit(0), lambda: os._exit(3), input,
        ]
        def f(x):
            return WAYS[x["a"]]()
    """)
    outcomes = [bench.run(i, a=i) for i in range(14)]
    assert [outcome.outputs for outcome in outcomes[:5]] == [{"y": 7}] * 5
    assert {outcome.status for outcome in outcomes[5:]} == {"failed"}
    assert [outcome.message.split("\n")[0] for outcome in outcomes[5:]] == [
        "output y is not a finite number: nan",
        "output y is not a finite number: '7'",
        "output y is missing",
        "expected a dict with y, got None",
        "output y is not a finite number: 'array([1., 1.])'",
        "SystemExit: no licence",
        "the function exited without returning",
        "exit status 3",
        "EOFError: EOF when reading a line",
    ]


def test_an_exception_gives_its_reason_then_what_was_printed_and_the_users_own_line(bench):
    message = bench.python("def f(x):\n    print('meshing')\n    return 1 / 0").run().message
    assert message.split("\n")[:4] == [
        "ZeroDivisionError: division by zero",
        "meshing",
        "Traceback (most recent call last):",
        '  File "sim.py", line 3, in f',
    ]


def test_a_data_file_that_was_not_listed_gets_the_remedy(bench):
    assert "listed in `files`" in bench.python("def f(x): open('data.csv')").run().message


def test_evaluations_share_no_state_and_no_random_numbers(bench):
    bench.python("""
        import numpy as np
        rng, calls = np.random.default_rng(0), []
        np.random.seed(0)
        def f(x):
            calls.append(x)
            return len(calls) + (rng.random() if x["a"] else np.random.random())
    """)
    values = [bench.run(i, a=i % 2).outputs["y"] for i in range(6)]
    assert len(set(values)) == 6
    assert max(values) < 2


def test_a_module_that_starts_threads_when_imported_still_works(bench):
    code = """
        from concurrent.futures import ThreadPoolExecutor
        pool = ThreadPoolExecutor(1)
        pool.submit(int).result()
        def f(x):
            return pool.submit(lambda: x["a"]).result()
    """
    bench.python(code, timeout=60)
    assert [bench.run(i, a=i).outputs for i in range(2)] == [{"y": 0}, {"y": 1}]


def scaled(x, factor):
    return factor * x["a"]


class Model:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, x):
        return scaled(x, self.factor)


def closure(factor):
    return lambda x: scaled(x, factor)


@pytest.mark.parametrize("make", [closure, Model, lambda factor: functools.partial(scaled, factor=factor)])
def test_a_callable_runs_and_its_fingerprint_follows_its_values(bench, make):
    assert bench.install({"python": make(3), "retries": 1}).run().outputs == {"y": 3}
    assert bench.load(make(3)).fingerprint == bench.load(make(3)).fingerprint != bench.load(make(4)).fingerprint


def test_a_script_with_no_main_guard_has_the_same_fingerprint_in_every_process_and_can_use_a_pool(bench):
    bench.write("neighbour.py", "K = 2")
    script = """
        import multiprocessing, pathlib, numpy, neighbour
        from surrogate_core import Problem
        from surrogate_flows.simulators import Job, evaluate, load_simulator
        from surrogate_flows.simulators.worker import registry
        WORDS, TABLE = {"a", "b", "c", "d"}, numpy.arange(3)
        def part(v):
            return neighbour.K * v
        def f(x):
            with multiprocessing.get_context("fork").Pool(2) as pool:
                return sum(pool.map(part, TABLE)) + len(WORDS) + ("z" in {"p", "q", "r"})
        problem = Problem.from_dict({"variables": {"a": {"lower": 0, "upper": 1}}, "outputs": {"y": {}}})
        registry.install("h", simulator := load_simulator(f, problem, pathlib.Path()), "s")
        outcome = evaluate(Job("h", "s", "t", 0, {"a": 1.0}, "runs", 1))
        print(simulator.fingerprint, outcome.outputs, outcome.message)
    """
    command = [sys.executable, bench.write("script.py", textwrap.dedent(script))]
    first, second = (subprocess.check_output(command, cwd=bench.root, env={"PYTHONHASHSEED": s}) for s in "12")
    assert first == second
    assert first.strip().endswith(b"{'y': 10.0}")


def test_a_callable_that_cannot_be_pickled_is_refused(bench):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to workers"):
        bench.load(lambda x: lock.locked())


@pytest.mark.parametrize(
    ("target", "code", "expected"),
    [
        ("sim.py:f", "def g(x): pass", r"no function 'f' \(it has: g\)"),
        ("sim.py:f", "import no_such_solver", "(?s)No module named 'no_such_solver'.*Install.*sim.py\", line 1"),
        ("sim.py:f", "def f(x:", "SyntaxError"),
        ("sim.py:f", "import os; os._exit(1)", "crashed"),
        ("sim.py:f", "def f(width, height): pass", "one argument"),
        ("no_such_package.module:f", "", "No module named 'no_such_package'"),
    ],
)
def test_the_probe_names_what_keeps_a_function_from_loading(bench, target, code, expected):
    bench.write("sim.py", code)
    with pytest.raises(InputError, match=expected) as caught:
        probe(bench.load({"python": target}))
    assert caught.value.place == "simulator.python"


def test_a_module_that_this_worker_lacks_is_named_and_costs_no_budget(bench):
    bench.python("import no_such_solver")
    assert "no_such_solver" in preflight(bench.handles[-1])
    outcome = bench.run()
    assert outcome.status == "lost"
    assert "no_such_solver" in outcome.message
