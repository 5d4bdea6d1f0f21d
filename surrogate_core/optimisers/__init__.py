"""Searches on what is cheap to evaluate: acquisition functions and models."""
