"""The report: one HTML file that works offline. Figures are built here as plain data, and Plotly.js draws them."""

from .page import render

__all__ = ["render"]
