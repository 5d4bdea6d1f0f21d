"""The multi-objective genetic algorithms of Li (2007)."""
