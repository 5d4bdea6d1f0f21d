"""Runs a study: proposes, dispatches and commits. It knows nothing of Prefect, so it can go on without it."""
