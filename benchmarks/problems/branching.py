"""Problems with conditional variables. Each simulator reads only the variables that count."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .offers import branin, hartmann

Design = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Branching:
    name: str
    simulate: Callable[[Design], dict[str, float]]
    variables: Mapping[str, Any]
    """A list of choices, or a pair of bounds."""
    when: Mapping[str, tuple[str, list[Any]]]
    """A variable counts while its parent does and has one of these values."""
    optimum: float
    limits: Mapping[str, Any] = field(default_factory=dict)
    kind: str = "conditional"

    def spec(self, conditions: bool) -> dict[str, Any]:
        variables = {
            name: {"choices": each} if isinstance(each, list) else {"lower": each[0], "upper": each[1]}
            for name, each in self.variables.items()
        }
        for name, (parent, values) in self.when.items() if conditions else ():
            variables[name]["when"] = f"{parent} in {values}"
        return {"variables": variables, "outputs": {"f": {"goal": "minimize"}, **self.limits}}

    def draw(self, value: Callable[[str, Any], Any]) -> dict[str, Any]:
        """A design of the variables that count, each from `value` of its name and range."""
        x: dict[str, Any] = {}
        for name, each in self.variables.items():
            if name not in self.when or x.get(self.when[name][0]) in self.when[name][1]:
                x[name] = value(name, each)
        return x


def _tree(centres: tuple[float, ...], floors: tuple[float, ...]) -> Callable[[Design], dict[str, float]]:
    def simulate(x: Design) -> dict[str, float]:
        leaf = 2 * x["x1"] + x["x3" if x["x1"] else "x2"]
        return {"f": (x[f"x{4 + leaf}"] - centres[leaf]) ** 2 + floors[leaf] + x["r9" if x["x1"] else "r8"]}

    return simulate


_TREE = (
    {f"x{i}": [0, 1] for i in (1, 2, 3)} | {f"x{i}": (-1, 1) for i in (4, 5, 6, 7)} | {"r8": (0, 1), "r9": (0, 1)},
    {"x2": ("x1", [0]), "r8": ("x1", [0]), "x3": ("x1", [1]), "r9": ("x1", [1])}
    | {"x4": ("x2", [0]), "x5": ("x2", [1]), "x6": ("x3", [0]), "x7": ("x3", [1])},
)


def _concepts(x: Design) -> dict[str, float]:
    """Three concepts, each with a landscape and variables of its own."""
    if x["concept"] == "a":
        return {"f": np.log(branin([x["a1"], x["a2"]])) / 3 - 2.6}
    if x["concept"] == "b":
        return {"f": hartmann(np.array([x["b1"], x["b2"], x["b3"]]))}
    return {"f": 2 * (x["c1"] - 0.3) ** 2 + 3 * (x["c2"] - 0.8) ** 2 + x["c1"] * x["c2"] - 3}


def _panel(x: Design) -> dict[str, float]:
    """The mass of a panel in kg/m2 and its deflection in mm: a plain sheet, one with ribs, or a sandwich."""
    skin, shear = x["skin"], 0.0
    mass, inertia = 2.7 * skin, skin**3 / 12
    if x["build"] == "ribs":
        area = x["rib_height"] * x["rib_width"] / 80
        mass, inertia = mass + 2.7 * area, inertia + area * x["rib_height"] ** 2 * (1 / 12 + skin / (skin + area) / 4)
    if x["build"] == "sandwich":
        foam = x["core"] == "foam"
        density = x["density"] if foam else 4000 * x["foil"] / x["cell"]
        modulus = 0.003 * density**2 if foam else 3 * density / (1 + (0.004 * x["cell"] / x["foil"]) ** 2)
        mass, inertia = 2 * mass + density * x["depth"] / 1000 + (0.3 if foam else 0.9), skin * x["depth"] ** 2 / 2
        shear = 400 / modulus / x["depth"]
    return {"f": mass, "deflection": 150 / inertia + shear}


def _options(x: Design) -> dict[str, float]:
    """A design with three devices that can each be left out. Two are worth having, once they are tuned."""
    f = 3 + 2 * (x["p"] - 0.3) ** 2 + (x["q"] - 0.75) ** 2
    for i, (gain, a, b) in enumerate([(1.0, 0.25, 0.7), (0.2, 0.6, 0.3), (0.7, 0.8, 0.35)]):
        if x[f"on{i}"] == "yes":
            f += 0.3 - gain * np.exp(-3 * (x[f"a{i}"] - a) ** 2 - 4 * (x[f"b{i}"] - b - 0.2 * (x["p"] - 0.3)) ** 2)
    return {"f": f}


def _isolator(x: Design) -> dict[str, float]:
    """The greatest transmissibility of a mount over a band of frequencies, by the kind of its damping."""
    s, stiffness = 1j * np.linspace(0.3, 4, 60), x["stiffness"]
    mass = s**2
    if x["damping"] == "dashpot":
        stiffness = stiffness + x["rate"] * s
    elif x["damping"] == "relaxed":
        stiffness = stiffness + x["series"] * x["rate"] * s / (x["series"] + x["rate"] * s)
    else:
        link, stiffness = x["share"] * x["tuning"] * (x["tuning"] + 2 * x["ratio"] * s), stiffness * (1 + 0.05j)
        mass = mass + link * x["share"] * s**2 / (link + x["share"] * s**2)
    return {"f": float(np.log(np.mean(abs(stiffness / (stiffness + mass)) ** 2)))}


BRANCHING = (
    Branching("jenatton", _tree((0, 0, 0, 0), (0.1, 0.2, 0.3, 0.4)), *_TREE, 0.1),
    Branching("jenatton_moved", _tree((0.4, -0.3, -0.65, 0.7), (0.3, 0.4, 0.1, 0.2)), *_TREE, 0.1),
    Branching(
        "concepts",
        _concepts,
        {"concept": ["a", "b", "c"], "a1": (-5, 10), "a2": (0, 15)}
        | dict.fromkeys(("b1", "b2", "b3", "c1", "c2"), (0, 1)),
        {name: ("concept", [name[0]]) for name in ("a1", "a2", "b1", "b2", "b3", "c1", "c2")},
        -3.8627798,
    ),
    Branching(
        "panel",
        _panel,
        {"build": ["sheet", "ribs", "sandwich"], "skin": (0.3, 4), "rib_height": (5, 40), "rib_width": (1, 4)}
        | {"core": ["foam", "honeycomb"], "depth": (5, 50), "density": (30, 200), "foil": (0.02, 0.1), "cell": (3, 12)},
        dict.fromkeys(("rib_height", "rib_width"), ("build", ["ribs"]))
        | dict.fromkeys(("core", "depth"), ("build", ["sandwich"]))
        | {"density": ("core", ["foam"]), "foil": ("core", ["honeycomb"]), "cell": ("core", ["honeycomb"])},
        4.003312,
        {"deflection": {"at_most": 0.5}},
    ),
    Branching(
        "options",
        _options,
        {"p": (0, 1), "q": (0, 1)}
        | {f"on{i}": ["no", "yes"] for i in range(3)}
        | {f"{letter}{i}": (0, 1) for i in range(3) for letter in "ab"},
        {f"{letter}{i}": (f"on{i}", ["yes"]) for i in range(3) for letter in "ab"},
        1.9,
    ),
    Branching(
        "isolator",
        _isolator,
        {"damping": ["dashpot", "relaxed", "absorber"], "stiffness": (0.5, 2), "rate": (0.05, 3), "series": (0.5, 10)}
        | {"share": (0.05, 0.6), "tuning": (0.3, 1.5), "ratio": (0.02, 0.6)},
        {"rate": ("damping", ["dashpot", "relaxed"]), "series": ("damping", ["relaxed"])}
        | dict.fromkeys(("share", "tuning", "ratio"), ("damping", ["absorber"])),
        -0.74718,
    ),
)
"""The tree is that of Jenatton et al. (2017). Its optimum has the middle value, so a second one has it elsewhere."""
