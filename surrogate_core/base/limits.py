"""Sizes past which input is refused. All are far above real use."""

VARIABLES = OUTPUTS = RULES = 1_000
"""Each variable and output is an array in the store, and each rule is evaluated for every candidate."""
LEVELS = 10_000
"""A variable's values or choices, which are listed in memory and in the store."""
FIDELITIES = 10
"""The `levels` of a simulator. Each has a model, which rests on the one before."""
ROWS = 1_000_000
"""A study holds all its rows in memory."""
CURVE_POINTS = 100_000
"""The points of one curve, or of its data. A study holds all its curves in memory."""
RULE_LENGTH, RULE_DEPTH = 20_000, 50
"""These bound the parser's time and its recursion."""
NAME_LENGTH = 100
"""In bytes. A name becomes a folder's, which file systems limit to 255."""
UNIT_LENGTH = 40
"""In characters. A unit stands in the heads of tables and on axes."""
