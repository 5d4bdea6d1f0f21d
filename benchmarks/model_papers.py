"""The published figures of Li (2007), Jang et al. and Turner et al. (2003), with this project's beside them."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from command import Options, table
from harness import Strategy, Trial, finish, own_run, rounds
from keeping import kept_under
from measures import errors, judge
from problems.case import Case
from problems.truth import sample

from surrogate_core import Kriging
from surrogate_core.problems import EXAMPLES

LI = {
    ("li1", 8): {"ace": "0.048 / 0.115", "sdo": "0.051 / 0.197", "max-entropy": "0.067 / 0.242", "auto": ""},
    ("li2", 25): {"ace": "0.020 / 0.108", "sdo": "0.024 / 0.233", "max-entropy": "0.046 / 0.268", "auto": ""},
}
# Li's table 5.1: the first design, and the points that each method added to it.
LI_START = [0, 0.25, 0.5, 0.75, 1, 0.125, 0.625, 0.375]
LI_ADDED = {
    ("first 8", "0.272 / 0.322"): "",
    ("max-entropy", "0.067 / 0.242"): ".875 .94 .06 .56 .31 .805 .185 .44 .685 .975 .025 .405 .84 .215 .595 .095 "
    ".715 .91 .34 .525 .01 .99 .155 .655 .28 .78 .47",
    ("ace", "0.048 / 0.115"): ".925 .06 .175 .33 .29 .215 .465 .03 .095 .97 .15 .4 .44 .195 .27 .42 .52 .355 .54 "
    ".56 .015 .11 .94 .985 .735 .765 .16",
}
TURNER = [
    ("turner1", 6, 9, "over 99%", "88%, by switching"),
    ("turner1", 10, 9, "over 99%", "over 99%, by switching"),
    ("turner2", 7, 9, "over 98%", "under 98%"),
    ("turner3", 10, 9, "almost 98%", "79%"),
    ("turner4", 20, None, "over 99%", "over 98%"),
    ("turner4", 26, 12, "over 99%", "over 99%"),
]


def built_in(name: str, budget: int | None = None) -> Case:
    return replace(Case.of(EXAMPLES[name]), budget=budget or EXAMPLES[name].budget)


def outcomes(case: Case, strategy: Strategy, options: Options) -> list[dict]:
    """Each seed's errors, by output."""
    return [own_run(case, seed, options.label, strategy)["models"] for seed in options.seeds(5)]


def sdo(case: Case, initial: int, options: Options) -> list[dict]:
    """Li's use of SDO: minimise the mean less five deviations, after a maximum entropy design."""
    minimised = replace(case, spec={**case.spec, "outputs": {"y": {"goal": "minimize"}}})

    def compute(seed: int) -> dict:
        first = [row.x for row in finish(replace(case, budget=initial), seed, "max-entropy").rows]
        return judge(case, finish(minimised, seed, {"name": "ego", "criterion": "sdo", "initial": initial}, first))

    return [kept_under(options.label, f"{case.key}/sdo/{seed}", partial(compute, seed)) for seed in options.seeds(5)]


def li(options: Options) -> None:
    def rows():
        for (name, initial), published in LI.items():
            case = built_in(name)
            for method, figure in published.items():
                strategy = {"name": "ace", "initial": initial} if method == "ace" else method
                results = sdo(case, initial, options) if method == "sdo" else outcomes(case, strategy, options)
                rmse, largest = np.median([[r["y"]["rmse"], r["y"]["max"]] for r in results], axis=0)
                yield f"`{name}`, {case.budget}", method, figure, f"{rmse:.4f} / {largest:.3f}"

    table(["Problem, points", "Method", "Published RMSE / largest error", "Here"], rows())


def li_designs(_: Options) -> None:
    """The errors on the thesis's own points, which depend on no strategy here."""
    example = EXAMPLES["li1"]
    designs, values = sample(built_in("li1"))
    (name,) = example.spec["variables"]
    u = np.array([[x[name]] for x in designs])

    def rows():
        for (label, figure), added in LI_ADDED.items():
            x = np.array([*LI_START, *map(float, added.split())])
            y = [example({name: each})["y"] for each in x]
            models = [Kriging(kernel, "constant").fit(x[:, None], y) for kernel in ("exponential", "gaussian")]
            yield label, figure, *("{rmse:.3f} / {max:.3f}".format(**errors(m.predict(u), values["y"])) for m in models)

    table(["`li1`, the thesis's own points", "Published", "With its exponential kernel", "With a Gaussian one"], rows())


def dependent(options: Options) -> None:
    def rows():
        for strategy, figure in {"dependent": "0.05, 0.11", "max-entropy": "0.28, 0.39", "auto": ""}.items():
            results = outcomes(built_in("li_pair"), strategy, options)
            first, second = np.median([[r["y1"]["rmse"], r["y2"]["rmse"]] for r in results], axis=0)
            yield strategy, figure, f"{first:.1e}, {second:.3f}"

    table(["`li_pair`, 20 points", "Published RMSE of y1, y2", "Here"], rows())


def points_to_one_percent(strategy: Strategy, seed: int) -> list[int]:
    """The first size with a mean relative error under 1%, on the paper's 9 x 9 grid and on random points."""
    case, most = built_in("jang", 60), 60
    grid = [case.design(u) for u in itertools.product(np.linspace(0, 1, 9), repeat=2)]
    tests = (grid, {"y": np.array([case.simulate(x)["y"] for x in grid])}), sample(case)
    if strategy == "olhd":
        studies = (finish(replace(case, budget=size, slots=size), seed, strategy) for size in range(12, most))
    else:
        studies = rounds(Trial(case, seed), seed, strategy)
    sizes = [most, most]
    for study in studies:
        if len(study.rows) >= 12:
            for i, (designs, values) in enumerate(tests):
                if np.mean(abs(study.predict(designs)["y"][0] / values["y"] - 1)) < 0.01:
                    sizes[i] = min(sizes[i], len(study.rows))
        if max(sizes) < most:
            break
    return sizes


def jang(options: Options) -> None:
    def rows():
        by_sensitivity = {"name": "sp-maximin", "priority": "sensitivity"}
        for label, strategy, figure in [
            ("sp-maximin", "sp-maximin", 21),
            ("sp-maximin, by sensitivity", by_sensitivity, ""),
            ("maximin", "maximin", "29 or 30"),
            ("olhd", "olhd", "29 or 30"),
            ("auto", "auto", ""),
        ]:
            count = partial(points_to_one_percent, strategy)
            name, seeds = f"model/jang-to-one-percent/{label.replace(' ', '')}", options.seeds(5)
            sizes = np.array([kept_under(options.label, f"{name}/{seed}", partial(count, seed)) for seed in seeds]).T
            yield label, figure, *(f"{np.median(each):g} ({each.min()} to {each.max()})" for each in sizes)

    table(["`jang`: points to 1% error", "Published", "Here, on the paper's grid", "On random points"], rows())


def turner(options: Options) -> None:
    def correlation(name, size, strategy):
        results = outcomes(built_in(name, size), strategy, options)
        return f"{np.median([r['y']['correlation'] for r in results]):.1%}"

    def rows():
        for name, size, cycle, by_spline, by_kriging in TURNER:
            spline, kriging = ({"name": "cooling", "model": model, "cycle": cycle} for model in ("bspline", "kriging"))
            label = f"`{name}`, {size}" + (", one reset" if cycle == 12 else "")
            yield label, by_spline, correlation(name, size, spline), by_kriging, correlation(name, size, kriging)

    table(["Cooling: correlation", "B-spline, published", "Here", "Kriging, published", "Here"], rows())
