"""Two problems that real solvers evaluate: a plate with a hole in CalculiX, and an aerofoil in XFOIL.

Their optima are the best values known, from long searches with CalculiX 2.20 and XFOIL 6.99.
"""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from math import gamma
from pathlib import Path

import numpy as np

from .case import Case, Design, Outputs

HALF_SIDE = 100.0
RINGS = 10
"""Elements from the hole to the edge. There are twice as many sectors around the hole."""


def _solve(command: list[str], files: dict[str, str], result: str, **options: object) -> list[list[str]]:
    """The words on each line of a solver's result file. Raises ValueError if the solver crashes or hangs."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        try:
            subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True, timeout=60, **options)
        except subprocess.SubprocessError as error:
            raise ValueError(str(error)) from error
        return [line.split() for line in Path(folder, result).read_text().splitlines()]


def _plate_deck(a: float, b: float, power: float) -> Iterator[str]:
    """A quarter of the plate, in sectors that fan out from the hole and rings that grow finer towards it."""
    sectors = 2 * RINGS

    def node(spoke: int, ring: int) -> int:
        return ring * (sectors + 1) + spoke + 1

    yield "*NODE"
    for spoke, angle in enumerate(np.linspace(0, np.pi / 2, sectors + 1)):
        direction = np.array([np.cos(angle), np.sin(angle)])
        inner = (a, b) * direction / np.linalg.norm(direction, power)
        outer = HALF_SIDE * direction / direction.max()
        for ring, share in enumerate(np.linspace(0, 1, RINGS + 1) ** 2):
            yield "{}, {:.8f}, {:.8f}".format(node(spoke, ring), *(inner + share * (outer - inner)))
    yield "*ELEMENT, TYPE=CPS4, ELSET=STEEL"
    for ring in range(RINGS):
        for s in range(sectors):
            corners = node(s, ring), node(s, ring + 1), node(s + 1, ring + 1), node(s + 1, ring)
            yield ", ".join(map(str, (ring * sectors + s + 1, *corners)))
    yield f"*ELSET, ELSET=HOLE, GENERATE\n1, {sectors}"
    yield "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*SOLID SECTION, ELSET=STEEL, MATERIAL=STEEL\n1\n*BOUNDARY"
    for ring in range(RINGS + 1):
        yield f"{node(0, ring)}, 2\n{node(sectors, ring)}, 1"
    yield "*STEP\n*STATIC\n*DLOAD"
    for s in range(sectors):
        yield f"{(RINGS - 1) * sectors + s + 1}, P2, {-100 if s < RINGS else -50}"
    yield "*EL PRINT, ELSET=HOLE\nS\n*END STEP\n"


def plate(x: Design) -> Outputs:
    """The peak von Mises stress at a hole of at least 2,500 mm2, in a steel plate of 200 x 200 x 1 mm.

    The plate is pulled with 100 MPa along x and 50 along y. The hole is |x/a|^power + |y/b|^power = 1.
    """
    a, b, power = x["a"], x["b"], x["power"]
    lines = _solve(["ccx", "-i", "job"], {"job.inp": "\n".join(_plate_deck(a, b, power))}, "job.dat")
    stresses = np.array([words[2:] for words in lines if len(words) == 8 and words[0].isdigit()], dtype=float)
    normal, shear = stresses[:, :3], stresses[:, 3:]
    mises = np.sqrt(1.5 * 3 * normal.var(axis=1) + 3 * (shear**2).sum(axis=1))
    area = 4 * a * b * gamma(1 + 1 / power) ** 2 / gamma(1 + 2 / power)
    return {"f": float(mises.max()), "g1": 1 - area / 2500}


@cache
def _screen() -> tuple[str, subprocess.Popen]:
    """A virtual display, without which XFOIL crashes, and the shell that ends it when this process ends."""
    script = "Xvfb -displayfd 1 -nolisten tcp -noreset 2>/dev/null & exec >&-; read line; kill $!"
    shell = subprocess.Popen(["sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    if not (number := shell.stdout.readline().strip()):
        raise RuntimeError("Xvfb did not start")
    return f":{number}", shell


def _naca(camber: float, crest: float, thickness: float) -> str:
    """The outline of a NACA four-digit section whose digits are real numbers, from the tail over the top and back."""
    s = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
    half = 5 * thickness * (0.2969 * np.sqrt(s) - 0.126 * s - 0.3516 * s**2 + 0.2843 * s**3 - 0.1015 * s**4)
    bend = camber / np.where(s < crest, crest, 1 - crest) ** 2
    line = s + 1j * (camber - bend * (s - crest) ** 2)
    offset = 1j * half * np.exp(1j * np.arctan(2 * bend * (crest - s)))
    return "section\n" + "".join(f"{z.real:.7f} {z.imag:.7f}\n" for z in (*(line + offset)[::-1], *(line - offset)[1:]))


def aerofoil(x: Design) -> Outputs:
    """Drag at a Reynolds number of a million, with a lift coefficient of at least 0.9 and a moment within 0.08.

    XFOIL prints three or four digits, and gives no result where its boundary layer does not converge.
    """
    files = {"section.dat": _naca(x["camber"], x["crest"], x["thickness"])}
    keys = f"LOAD section.dat\nPANE\nOPER\nVISC 1e6\nITER 60\nPACC\npolar\n\nALFA {x['angle']:.6f}\n\nQUIT\n"
    last = _solve(["xfoil"], files, "polar", input=keys, env=os.environ | {"DISPLAY": _screen()[0]})[-1]
    if last[0].startswith("--"):
        raise ValueError("XFOIL did not converge")
    _, lift, drag, _, moment = map(float, last[:5])
    return {"f": drag, "g1": 1 - lift / 0.9, "g2": abs(moment) / 0.08 - 1}


def _spec(constraints: int, **bounds: tuple[float, float]) -> dict[str, dict]:
    variables = {name: {"lower": lower, "upper": upper} for name, (lower, upper) in bounds.items()}
    limits = {f"g{i + 1}": {"at_most": 0.0} for i in range(constraints)}
    return {"variables": variables, "outputs": {"f": {"goal": "minimize"}} | limits}


PLATE = Case(
    "plate",
    "program",
    _spec(1, a=(10, 50), b=(10, 50), power=(1.6, 4)),
    plate,
    budget=40,
    optimum=159.486,
    solution=(39.3476382, 20.2827042, 1.9882787),
    programs=("ccx",),
    about="CalculiX",
)
AEROFOIL = Case(
    "aerofoil",
    "program",
    _spec(2, camber=(0, 0.07), crest=(0.2, 0.7), thickness=(0.08, 0.18), angle=(0, 8)),
    aerofoil,
    budget=50,
    optimum=0.0073,
    solution=(0.0338481400, 0.3620811044, 0.0874635173, 4.6711618331),
    programs=("xfoil", "Xvfb"),
    about="XFOIL",
)
