"""Sizes past which input is refused. All are far above real use."""

VARIABLES = 1_000
OUTPUTS = 1_000
LEVELS = 10_000
ROWS = 1_000_000
RULES = 1_000
RULE_LENGTH = 20_000
RULE_DEPTH = 50
NAME_LENGTH = 100
