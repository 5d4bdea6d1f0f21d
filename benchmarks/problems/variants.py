"""Wrappers that give a public formula the faults of a real simulator. None of them changes its optimal value."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .case import Case, Design, Outputs
from .truth import scales


def _variant(case: Case, kind: str, about: str, **changes: Any) -> Case:
    about = ", ".join(filter(None, (case.about, about)))
    return replace(case, name=f"{case.name}-{kind}", kind=kind, about=about, **changes)


def _on_cube(dimension: int) -> dict[str, dict[str, float]]:
    return {f"x{i + 1}": {"lower": 0.0, "upper": 1.0} for i in range(dimension)}


def _rotation(dimension: int) -> np.ndarray:
    q, r = np.linalg.qr(np.random.default_rng(dimension).normal(size=(dimension, dimension)))
    return q * np.sign(np.diag(r))


def moved(case: Case, rotate: bool = False) -> Case:
    """Put the solution 0.15 to 0.35 from the middle of the unit cube in every variable, and rotate about it if asked.

    The formula is then used outside its box, so it must have no better design there.
    """
    rng, d = np.random.default_rng(zlib.crc32(case.name.encode())), case.dimension
    place = 0.5 + rng.choice((-1, 1), d) * rng.uniform(0.15, 0.35, d)
    matrix = case.box[1][:, None] * (_rotation(d) if rotate else np.eye(d))

    def simulate(x: Design) -> Outputs:
        return case.simulate(case.named(case.solution + matrix @ (case.values(x) - place)))

    spec = {**case.spec, "variables": _on_cube(d)}
    return replace(case, spec=spec, simulate=simulate, solution=place, about="rotated" * rotate)


def turned(case: Case) -> Case:
    """Rotate a response about the middle of its box, so that it is no sum or product of simple effects."""
    (lower, width), rotation = case.box, _rotation(case.dimension)

    def simulate(x: Design) -> Outputs:
        return case.simulate(case.named(lower + width * (0.5 + rotation @ ((case.values(x) - lower) / width - 0.5))))

    return replace(case, simulate=simulate, about="rotated")


def rough(case: Case, share: float) -> Case:
    """Add an error that depends on the design alone, with a standard deviation of `share` of each output's scale.

    A constraint must be stated over its limit, so that its scale is 1.
    """

    def report(x: Design, outputs: Outputs, _: np.random.Generator) -> Outputs:
        rng = np.random.default_rng(zlib.crc32(case.values(x).tobytes()))
        return {name: value + share * scales(case).get(name, 1.0) * rng.normal() for name, value in outputs.items()}

    return _variant(case, "rough", f"{100 * share:g}%", report=report)


def noisy(case: Case, share: float) -> Case:
    """Add fresh noise of `share` of its scale to each output but the constraints, and declare it."""

    def report(_: Design, outputs: Outputs, rng: np.random.Generator) -> Outputs:
        return outputs | {name: outputs[name] + share * size * rng.normal() for name, size in scales(case).items()}

    outputs = {
        name: entry | {"noisy": True} if "goal" in entry else entry for name, entry in case.spec["outputs"].items()
    }
    return _variant(case, "noisy", f"{100 * share:g}%", report=report, spec={**case.spec, "outputs": outputs})


def printed(case: Case, digits: int) -> Case:
    """Round each output. A constraint g <= 0 is rounded as 1 + g, since a solver prints a stress and not its margin."""
    offsets = {name: float("goal" not in entry) for name, entry in case.spec["outputs"].items()}

    def report(_: Design, outputs: Outputs, __: np.random.Generator) -> Outputs:
        return {name: float(f"{outputs[name] + offset:.{digits}g}") - offset for name, offset in offsets.items()}

    return _variant(case, "printed", f"{digits} digits", report=report)


def kinked(case: Case) -> Case:
    """Report only the worst of the constraints."""

    def simulate(x: Design) -> Outputs:
        outputs = case.simulate(x)
        return {name: outputs[name] for name in case.signs} | {"g1": max(case.violations(outputs))}

    outputs = {name: case.spec["outputs"][name] for name in (*case.signs, "g1")}
    return _variant(case, "kinked", "worst constraint", simulate=simulate, spec={**case.spec, "outputs": outputs})


def stepped(case: Case, places: Sequence[int], levels: int) -> Case:
    """Round some variables inside the function, to a grid that holds the solution."""
    (lower, width), places = case.box, list(places)

    def simulate(x: Design) -> Outputs:
        values = case.values(x)
        grid = case.solution + np.round((values - case.solution) / width * levels) * width / levels
        values[places] = grid.clip(lower, lower + width)[places]
        return case.simulate(case.named(values))

    return _variant(case, "stepped", f"{len(places)} on {levels} levels", simulate=simulate)


def mixed(case: Case, places: Sequence[int], levels: int) -> Case:
    """Turn some variables into integers that count along a grid which holds the solution."""
    (lower, width), places = case.box, list(places)
    step, solution = width[places] / levels, np.array(case.solution, dtype=float)
    counts, first = np.divmod(solution[places] - lower[places], step)

    def simulate(x: Design) -> Outputs:
        values = case.values(x)
        values[places] = lower[places] + first + step * values[places]
        return case.simulate(case.named(values))

    whole = {"lower": 0, "upper": levels - 1, "type": "integer"}
    variables = {name: whole if i in places else v for i, (name, v) in enumerate(case.spec["variables"].items())}
    solution[places] = counts
    changes = {"simulate": simulate, "spec": {**case.spec, "variables": variables}, "solution": solution}
    return _variant(case, "mixed", f"{len(places)} integers", **changes)


def padded(case: Case, dimension: int, budget: int) -> Case:
    """Scatter the variables among others that have no effect."""
    places = np.random.default_rng(dimension).permutation(dimension)[: case.dimension]
    solution = np.zeros(dimension)
    solution[places] = (case.solution - case.box[0]) / case.box[1]

    def simulate(x: Design) -> Outputs:
        return case.simulate(case.design(np.array([x[f"x{i + 1}"] for i in places])))

    changes = {"simulate": simulate, "spec": {**case.spec, "variables": _on_cube(dimension)}, "solution": solution}
    return _variant(case, "wide", f"{case.dimension} active", budget=budget, **changes)


def failing(case: Case, where: Callable[[np.ndarray], bool], penalty: float | None = None) -> Case:
    """Fail in a region of the unit cube, or return `penalty` there for every output."""

    def simulate(x: Design) -> Outputs:
        if not where((case.values(x) - case.box[0]) / case.box[1]):
            return case.simulate(x)
        if penalty is None:
            raise ValueError("the simulator fails here")
        return dict.fromkeys(case.spec["outputs"], penalty)

    return _variant(case, "failures" if penalty is None else "penalties", "", simulate=simulate)


def unmeasured(case: Case) -> Case:
    """Fail wherever a limit is broken, and report the objective alone."""

    def simulate(x: Design) -> Outputs:
        if not case.feasible(outputs := case.simulate(x)):
            raise ValueError("the simulator fails here")
        return {"f": outputs["f"]}

    return _variant(
        case, "edge", "", simulate=simulate, spec={**case.spec, "outputs": {"f": case.spec["outputs"]["f"]}}
    )


def in_slots(case: Case, slots: int, budget: int) -> Case:
    """Evaluate designs in rounds of `slots`."""
    return _variant(case, "slots", "", slots=slots, budget=budget)
