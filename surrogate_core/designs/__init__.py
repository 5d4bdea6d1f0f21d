"""Designs that need no model."""
