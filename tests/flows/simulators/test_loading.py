"""The `[simulator]` table: mistakes in it, and its fingerprint."""

import subprocess
import sys

import pytest

from surrogate_core import InputError

RUN = {"command": ["solver"]}


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("sim.py:f", "simulator: expected a table"),
        ({}, "simulator: it does not say what to run"),
        ({**RUN, "python": "sim.py:f"}, "simulator: it has both"),
        ({**RUN, "timout": 1}, "simulator: unknown key 'timout'. Did you mean 'timeout'?"),
        ({**RUN, "timeout": "soon"}, "simulator.timeout: 'soon' is no duration"),
        ({**RUN, "retries": -1}, "simulator.retries: got -1"),
        ({**RUN, "keep": "log"}, "Did you mean 'logs'?"),
        ({**RUN, "interface": "Dakota"}, "simulator.interface: unknown value 'Dakota'. Did you mean 'dakota'?"),
        ({"python": "sim.py"}, "simulator.python: 'sim.py' does not name a function"),
        ({"python": "sin.py:f"}, "Did you mean 'sim.py'?"),
        ({"python": "sim.py:f", "stdin": "deck.txt"}, "simulator.stdin: a python simulator has no use for it"),
        ({"command": "solver -i 'a b'"}, 'Write it like ["solver", "-i", "a b"].'),
        ({"command": []}, "simulator.command: it names no program"),
        ({"command": ["solver", ">", "out"]}, "'>' needs a shell"),
        ({"command": ["./solver"]}, "simulator.command: there is no file"),
        ({"command": ["solver", "{{ b }}"]}, "unknown name 'b'"),
        ({**RUN, "templates": "deck.txt"}, "simulator.templates: expected a list"),
        ({**RUN, "templates": ["dek.txt"]}, "Did you mean 'deck.txt'?"),
        ({**RUN, "files": ["*.lib"]}, "simulator.files: there is no file"),
        ({**RUN, "files": ["."]}, "is the whole folder of the study"),
        ({**RUN, "files": ["outputs.json"]}, "so that an old result is never taken for new"),
        ({**RUN, "stdin": "deck.txt"}, "simulator.stdin: deck.txt looks like a template"),
        ({**RUN, "stdin": "none"}, "simulator.stdin: there is no file"),
    ],
)
def test_a_mistake_in_the_table_is_named_with_its_place(bench, entry, expected):
    for name in ("sim.py", "deck.txt", "outputs.json"):
        bench.write(name, "{{ a }}")
    with pytest.raises(InputError) as caught:
        bench.load(entry)
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("one\n{% if a > 9 %}{{ A }}{% endif %}", "deck.txt, line 2: unknown name 'A'. Did you mean 'a'?"),
        ("one\ntwo\n{{ a ", "deck.txt, line 3"),
        ("{{ a | nosuch }}", "No filter named 'nosuch'"),
        ("{{ a | format('.3f') }}", "cannot be filled in"),
        ("{{ a.__class__ }}", "unsafe"),
        ("{% include 'other.txt' %}", "cannot be filled in"),
    ],
)
def test_a_mistake_in_a_template_is_found_before_any_run(bench, text, expected):
    bench.write("deck.txt", text)
    with pytest.raises(InputError) as caught:
        bench.load({**RUN, "templates": ["deck.txt"]})
    assert caught.value.place == "simulator.templates"
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ({"pattern": "y = ("}, r"outputs\.y\.pattern: not a regular expression"),
        ({"pattern": "y = .*"}, r"outputs\.y\.pattern: it has 0 groups"),
        ({"file": "../out.txt"}, r"outputs\.y\.file: .* is not a file of the run's own folder"),
    ],
)
def test_a_mistake_in_an_output_is_named_with_its_place(bench, output, expected):
    with pytest.raises(InputError, match=expected):
        bench.load(RUN, outputs={"y": output})


def test_the_fingerprint_follows_code_templates_files_and_command_and_nothing_else(bench):
    for name in ("sim.py", "helper.py", "unused.py", "deck.txt", "data.txt"):
        bench.write(name, "import helper")
    entry = {"python": "sim.py:f", "templates": ["deck.txt"], "files": ["data.txt"]}
    prints = [bench.load(entry).fingerprint]
    bench.write("unused.py", "edited")
    bench.folder = bench.folder.rename(bench.root / "moved")
    assert bench.load({**entry, "timeout": "2m", "retries": 2, "keep": "logs"}).fingerprint == prints[0]
    for name in ("sim.py", "helper.py", "deck.txt", "data.txt"):
        bench.write(name, "import helper  # edited")
        prints.append(bench.load(entry).fingerprint)
    others = [{**entry, "python": "sim.py:g"}, RUN, {"command": ["solver", "-v"]}, {**RUN, "interface": "dakota"}]
    prints += [bench.load(other).fingerprint for other in others]
    assert len(set(prints)) == len(prints)


@pytest.mark.slow
def test_workers_import_no_prefect_zarr_or_scipy():
    code = "import sys, surrogate_flows.simulators; print({'prefect', 'zarr', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
