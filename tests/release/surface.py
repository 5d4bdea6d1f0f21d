"""Describe the public surface of the installed package, through public import paths only.

`surface.json` has all that release c1e332d gave, and what has been added since. To take in further additions, write
this file's output to it, but only while `test_surface.py` passes.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
import typing
from collections.abc import Callable, Iterator
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import typer.main

from surrogate_core import InputError, Problem, Study, problems
from surrogate_flows import cli, clusters, deployment, simulators

MODULES = (
    "surrogate_core",
    "surrogate_core.kriging",
    "surrogate_flows",
    *(f"surrogate_flows.{name}" for name in ("gest", "clusters", "simulators", "store", "report")),
)
VARIABLES = {"a": {"lower": 0, "upper": 1}, "b": {"lower": 0, "upper": 1}}
GOALS = {
    "optimum": {"f": {"goal": "minimize"}, "g": {"at_most": 1}},
    "limits": {"f": {"at_least": 0}, "g": {"at_most": 1}},
    "front": {"f": {"goal": "minimize"}, "g": {"goal": "maximize"}},
    "model": {"f": {"goal": "model"}, "g": {"goal": "model"}},
}
UNKNOWN = "0" * 30
"""A word so unlike any key that the error lists all the known ones."""

Facts = dict[str, Any]


def problem(goal: str) -> Problem:
    return Problem.from_dict({"variables": VARIABLES, "outputs": GOALS[goal]})


def literal(value: Any) -> str:
    """A default as text that names no module and no address."""
    plain = isinstance(value, bool | int | float | str | tuple | list | dict | None)
    return repr(value) if plain else "an object"


def signature(function: Callable[..., Any]) -> Facts:
    """A new parameter adds a key. If it has no default, it also changes `(required)`."""
    facts: Facts = {"(required)": ""}
    for position, p in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        place = f" {position}" if p.kind <= p.POSITIONAL_OR_KEYWORD else ""
        facts[p.name] = p.kind.name.lower() + place + ("" if p.default is p.empty else f" = {literal(p.default)}")
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            facts["(required)"] = f"{facts['(required)']} {p.name}".lstrip()
    return facts


def members(thing: Any) -> Facts:
    """The public methods, properties and fields of a class, or those of an instance."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {*dir(thing), *getattr(kind, "__dataclass_fields__", ())}
    names -= {name for base in kind.__mro__ if base.__module__ == "builtins" for name in dir(base)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: signature(member) if callable(member) else "attribute" for name, member in found.items()}


def exported(thing: Any) -> Any:
    if inspect.isclass(thing):
        inherits = issubclass(thing, Exception) and "__init__" not in vars(thing)
        bases = {base.__name__: True for base in thing.__mro__ if base.__module__ == "builtins"}
        return {"(call)": {} if inherits else signature(thing), "(bases)": bases, **members(thing)}
    return signature(thing) if callable(thing) else dict.fromkeys(thing, True)


def names() -> Facts:
    modules = {name: import_module(name) for name in MODULES}
    return {name: {key: exported(getattr(m, key)) for key in m.__all__} for name, m in modules.items()}


def returned() -> Facts:
    """The types that no `__all__` names, but that a study hands out."""
    study = Study(problem("front"), 8, strategy="sobol")
    for row in study.ask(8):
        study.tell(row.id, {"f": row.x["a"] + row.x["b"], "g": row.x["a"]})
    things = {
        "study": study,
        "row": study.rows[0],
        "iteration": study.iterations[0],
        "predicted": study.predicted_pareto()[0],
        "indices": study.sensitivity()["f"]["a"],
        "error": InputError("place", "problem"),
        "example": problems.zdt1,
    }
    return {name: members(thing) for name, thing in things.items()}


def entry_points() -> Facts:
    flow = deployment.continue_study
    scripts = metadata.distribution("surrogate-flows").entry_points
    return {
        "flow": {"name": flow.name, "parameters": signature(flow.fn)},
        "scripts": {script.name: script.value for script in scripts},
        "examples": {name: getattr(problems, name) is example for name, example in problems.EXAMPLES.items()},
    }


def commands() -> Facts:
    def parameters(command: Any) -> Facts:
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        flags = {flag: p for p in command.params if p not in arguments for flag in (*p.opts, *p.secondary_opts)}
        every = {f"argument {i}": p for i, p in enumerate(arguments)} | flags
        return {"(required)": " ".join(name for name, p in every.items() if p.required)} | {
            name: f"{'flag' if getattr(p, 'is_flag', False) else 'value'} = {None if p.required else p.default!r}"
            for name, p in every.items()
        }

    group: Any = typer.main.get_command(cli.app)
    return {"surrogate": parameters(group)} | {name: parameters(command) for name, command in group.commands.items()}


def offered(read: Callable[[], object]) -> Facts:
    """The words that are offered in place of `UNKNOWN`."""
    try:
        read()
    except InputError as error:
        return dict.fromkeys(error.remedy.removeprefix("Use one of: ").removesuffix(".").split(", "), True)
    raise AssertionError("an unknown word was accepted")


def defaults(options: Any) -> Facts:
    return {f.name: literal(getattr(options, f.name)) for f in dataclasses.fields(options) if f.init}


def study_file() -> Facts:
    def top(**entries: Any) -> Facts:
        with tempfile.TemporaryDirectory() as folder:
            lines = ["budget = 1", "variables.a = { lower = 0, upper = 1 }", "outputs.f = {}"]
            (path := Path(folder, "study.toml")).write_text("\n".join([*lines, *map(" = ".join, entries.items())]))
            return offered(lambda: cli.app(["ask", str(path)], standalone_mode=False))

    def variable(**entry: Any) -> Facts:
        return offered(lambda: Problem.from_dict({"variables": {"a": entry}, "outputs": {"f": {}}}))

    def output(**entry: Any) -> Facts:
        return offered(lambda: Problem.from_dict({"variables": VARIABLES, "outputs": {"f": entry}}))

    def simulator(**entry: Any) -> Facts:
        return offered(lambda: simulators.load_simulator({"command": ["true"], **entry}, problem("model"), Path()))

    return {
        "top": top(**{UNKNOWN: "1"}),
        "strategy.mode": top(strategy=f'{{ mode = "{UNKNOWN}" }}'),
        "variables": variable(**{UNKNOWN: 1}),
        "variables.type": variable(lower=1, upper=2, type=UNKNOWN),
        "variables.scale": variable(lower=1, upper=2, scale=UNKNOWN),
        "outputs": output(**{UNKNOWN: 1}),
        "outputs.goal": output(goal=UNKNOWN),
        "stop": defaults(Study(problem("model"), 1).stop),
        "simulator": simulator(**{UNKNOWN: 1}),
        "simulator.interface": simulator(interface=UNKNOWN),
        "simulator.keep": simulator(keep=UNKNOWN),
        "cluster": {name: defaults(kind()) for name, kind in clusters.KINDS.items()},
        "cluster.tls": offered(
            lambda: clusters.parse_cluster({"kind": "scheduler", "address": "tls://h:1", "tls": {UNKNOWN: ""}}, Path())
        ),
    }


def words(hint: Any) -> Iterator[Any]:
    """The values of every `Literal` in an annotation."""
    for part in typing.get_args(hint):
        yield from [part] if typing.get_origin(hint) is typing.Literal else words(part)


def strategies() -> Facts:
    """For each strategy and each goal that it serves, its options with their defaults and the words they take."""
    facts: Facts = {}
    for name in offered(lambda: Study(problem("model"), 50, strategy=UNKNOWN)):
        for goal in GOALS:
            try:
                study = Study(problem(goal), 50, strategy=name)
            except InputError:
                continue
            strategy = next(part for part in vars(study).values() if hasattr(part, "propose"))
            hints, options = typing.get_type_hints(type(strategy)), defaults(strategy)
            taken = {f"{key} takes {word}": True for key in options for word in words(hints[key])}
            facts.setdefault(name, {})[goal] = options | taken
    return facts


def fingerprints() -> Facts:
    """A changed fingerprint makes a resumed study take its simulator for an edited one."""
    driver = {"command": ["sh", "driver.sh", "{{ a }}"], "templates": ["deck.in"]}
    entries = {
        "file": {"python": "model.py:simulate"},
        "command": driver | {"files": ["model.py"]},
        "dakota": driver | {"interface": "dakota"},
        "aprepro": driver | {"interface": "aprepro"},
        "example by name": {"python": "surrogate_core.problems:zdt1"},
        "example as an object": {"python": problems.zdt1},
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text('def simulate(x):\n    return {"f": x["a"], "g": x["b"]}\n')
        (folder / "driver.sh").write_text("cat deck.in\n")
        (folder / "deck.in").write_text("b = {{ b }}\n")
        return {k: simulators.load_simulator(e, problem("front"), folder).fingerprint for k, e in entries.items()}


PARTS = {f.__name__: f for f in (names, returned, entry_points, commands, study_file, strategies, fingerprints)}

if __name__ == "__main__":
    json.dump({name: part() for name, part in PARTS.items()}, sys.stdout, indent=1)
    print()
