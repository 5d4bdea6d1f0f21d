"""The problem as the user states it: variables, outputs and rules."""
