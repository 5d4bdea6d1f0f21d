"""Infill criteria: what a point is worth, given the models' mean and standard deviation there.

A formula maps (mean, std), each (k,), to its value and the value's derivatives by both. Greater is better, and
objectives are minimised. Products of probabilities and improvements are sums of logarithms, which do not underflow.
"""
