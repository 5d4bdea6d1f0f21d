#!/usr/bin/env python3
"""A Dakota analysis driver for a bolted plate in tension. Usage: driver.py PARAMETERS RESULTS"""

import sys

WIDTH, LENGTH, LOAD = 120.0, 200.0, 60e3  # mm, mm, N
ALLOYS = {"aluminium": (160.0, 2.70e-6), "steel": (235.0, 7.85e-6)}  # allowed stress in MPa, density in kg/mm3

with open(sys.argv[1]) as parameters:
    words = [line.split()[0] for line in parameters]
thickness, bolts, alloy, diameter = float(words[1]), int(words[2]), words[3], float(words[4])

allowed, density = ALLOYS[alloy]
tension = LOAD / (thickness * (WIDTH - bolts * diameter))
bearing = LOAD / (thickness * bolts * diameter) / 1.5
mass = density * WIDTH * LENGTH * thickness + 2e-4 * bolts * diameter**2

with open(sys.argv[2], "w") as results:
    results.write(f"{mass!r} mass\n{max(tension, bearing) / allowed!r} usage\n")
