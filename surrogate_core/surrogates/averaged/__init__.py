"""Kriging models of several forms, averaged by their evidence (Hoeting et al. 1999), and random versions of them.

A probability of 1e-6 is decided far out, where one form that fits the rows can be sure of itself and wrong. The forms
differ in kernel and trend, and in taking logarithms of the variables or of the output, in which stresses and
deflections are nearly linear.
"""
