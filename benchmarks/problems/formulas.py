"""More public problems with one objective, which are not built into the package."""

from math import cos, exp, log, pi, sin, sqrt

import numpy as np

from surrogate_core.problems import EXAMPLES
from surrogate_core.problems.single import boxed


def beale(a, b):
    return (1.5 - a + a * b) ** 2 + (2.25 - a + a * b**2) ** 2 + (2.625 - a + a * b**3) ** 2


def mccormick(a, b):
    return sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1


def forrester(x):
    return (6 * x - 2) ** 2 * sin(12 * x - 4)


def michalewicz(*x):
    return -sum(sin(v) * sin((i + 1) * v**2 / pi) ** 20 for i, v in enumerate(x))


def styblinski_tang(*x):
    return sum(v**4 - 16 * v**2 + 5 * v for v in x) / 2


def levy(*x):
    w = [1 + (v - 1) / 4 for v in x]
    inner = sum((v - 1) ** 2 * (1 + 10 * sin(pi * v + 1) ** 2) for v in w[:-1])
    return sin(pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def shekel(*x):
    centres = np.array([[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]])
    return -float((1 / (((x - centres) ** 2).sum(axis=1) + np.array([0.1, 0.2, 0.2, 0.4, 0.4]))).sum())


def zakharov(*x):
    s = sum((i + 1) * v for i, v in enumerate(x)) / 2
    return sum(v**2 for v in x) + s**2 + s**4


def dixon_price(*x):
    return (x[0] - 1) ** 2 + sum((i + 1) * (2 * x[i] ** 2 - x[i - 1]) ** 2 for i in range(1, len(x)))


def powell(a, b, c, d):
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def griewank(*x):
    return 1 + sum(v**2 for v in x) / 4000 - float(np.prod([cos(v / sqrt(i + 1)) for i, v in enumerate(x)]))


def rosenbrock2(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def cone(*x):
    return sum((i + 1) * abs(v - 0.37) for i, v in enumerate(x))


def soft_bowl(*x):
    shifted = np.array(x) - np.linspace(-0.6, 0.7, len(x))
    mixed = shifted + 0.5 * np.roll(shifted, 1)
    return float((np.exp(mixed) - mixed - 1) @ np.linspace(1, 5, len(x)))


def ellipsoid(*x: float) -> float:
    """A bowl whose curvatures span a factor of a thousand."""
    return float(np.geomspace(1, 1000, len(x)) @ np.square(x))


def coupled(*x: float) -> float:
    """Schwefel's problem 1.2, in which every variable interacts with every other."""
    return float((np.cumsum(x) ** 2).sum())


def log_wells(a, b, c):
    return -log(0.01 + exp(-8 * ((a - 0.8) ** 2 + (b - 0.2) ** 2 + (c - 0.7) ** 2)))


def gardner(a, b):
    return cos(2 * a) * cos(b) + sin(a), cos(a + b) - 0.5


def mishra_bird(a, b):
    f = sin(b) * exp((1 - cos(a)) ** 2) + cos(a) * exp((1 - sin(b)) ** 2) + (a - b) ** 2
    return f, (a + 5) ** 2 + (b + 5) ** 2 - 25


def g6(a, b):
    return (a - 10) ** 3 + (b - 20) ** 3, 100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81


def g8(a, b):
    return -(sin(2 * pi * a) ** 3) * sin(2 * pi * b) / (a**3 * (a + b)), a**2 - b + 1, 1 - a + (b - 4) ** 2


def g9(a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    return (
        cost - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    )


def three_bar_truss(a, b):
    area = sqrt(2) * a**2 + 2 * a * b
    return 100 * (2 * sqrt(2) * a + b), 2 * (sqrt(2) * a + b) / area - 2, 2 * b / area - 2, 2 / (a + sqrt(2) * b) - 2


def cantilever(*x):
    return 0.0624 * sum(x), sum(weight / v**3 for weight, v in zip((61, 37, 19, 7, 1), x, strict=True)) - 1


def long_cantilever(*x: float) -> tuple[float, ...]:
    """Svanberg's (1987) cantilever in any number of segments, from its tip to its root."""
    return sum(x) / len(x), float(segment_weights(len(x)) @ np.array(x) ** -3.0) - 1


def segment_weights(count: int) -> np.ndarray:
    """What each segment of a cantilever adds to the deflection of its tip. The sum is 125, as in five segments."""
    return np.diff(np.linspace(0, 5, count + 1) ** 3)


def rosen_suzuki(a: float, b: float, c: float, d: float) -> tuple[float, ...]:
    """Problem 43 of Hock and Schittkowski (1981), with each constraint over its limit."""
    return (
        a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        (a**2 + b**2 + c**2 + d**2 + a - b + c - d) / 8 - 1,
        (a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d) / 10 - 1,
        (2 * a**2 + b**2 + c**2 + 2 * a - b - d) / 5 - 1,
    )


def rosen_suzuki_minimax(*x: float) -> float:
    """The same problem as the greatest of four quadratics."""
    f, *limits = rosen_suzuki(*x)
    return f + 10 * max(0, *np.multiply(limits, (8, 10, 5)))


def cb2(a: float, b: float) -> float:
    """The greatest of three smooth functions, known as CB2 among minimax problems."""
    return max(a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * exp(b - a))


def plated_vessel(shell: int, head: int, radius: float, length: float) -> tuple[float, ...]:
    """The pressure vessel as Sandgren (1990) posed it, with plates in sixteenths of an inch."""
    return tuple(EXAMPLES["pressure_vessel"]({"x1": shell / 16, "x2": head / 16, "x3": radius, "x4": length}).values())


FURTHER = (
    boxed(forrester, [(0, 1)], 20, -6.020740055767083),
    boxed(beale, [(-4.5, 4.5)] * 2, 50, 0.0),
    boxed(mccormick, [(-1.5, 4), (-3, 4)], 30, -1.913222954981037),
    boxed(michalewicz, [(0, pi)] * 2, 50, -1.8013034100985537),
    boxed(rosenbrock2, [(-2, 2), (-1, 3)], 50, 0.0),
    boxed(styblinski_tang, [(-5, 5)] * 3, 60, 3 * -39.16616570377141),
    boxed(levy, [(-10, 6)] * 4, 60, 0.0),
    boxed(shekel, [(0, 10)] * 4, 70, -10.153199679058231),
    boxed(zakharov, [(-5, 10)] * 4, 60, 0.0),
    boxed(dixon_price, [(-6, 10)] * 4, 60, 0.0),
    boxed(powell, [(-3, 5)] * 4, 60, 0.0),
    boxed(griewank, [(-30, 50)] * 3, 50, 0.0),
    boxed(cone, [(0, 1)] * 4, 50, 0.0),
    boxed(soft_bowl, [(-1.5, 1.5)] * 10, 80, 0.0),
    boxed(log_wells, [(0, 1)] * 3, 40, -log(1.01)),
    boxed(gardner, [(0, 6)] * 2, 40, -1.8887513614505922),
    boxed(mishra_bird, [(-10, 0), (-6.5, 0)], 50, -106.76453674926475),
    boxed(g6, [(13, 100), (0, 100)], 30, -6961.813875580135),
    boxed(g8, [(0.1, 10)] * 2, 50, -0.09582504141803586),
    boxed(g9, [(-8, 10)] * 7, 70, 680.6300573744),
    boxed(three_bar_truss, [(0.01, 1)] * 2, 30, 263.8958433764684),
    boxed(cantilever, [(1, 20)] * 5, 50, 1.339956360599),
)
