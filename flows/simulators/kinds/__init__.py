"""The kinds of simulator: Python functions, programs and Dakota drivers."""
