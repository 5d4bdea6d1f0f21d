"""Calibration: a model of the residuals, the parameters that fit best, and how well they are known."""
