#!/usr/bin/env python3
"""Print the greatest von Mises stress among those that CalculiX has written to plate.dat."""

import math


def von_mises(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> float:
    return math.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + xz**2 + yz**2))


with open("plate.dat") as table:
    rows = [words for line in table if (words := line.split()) and words[0].isdigit()]
print("stress =", max(von_mises(*map(float, row[2:8])) for row in rows))
