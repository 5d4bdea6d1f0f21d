"""A weighted mean of Gaussian processes of several kernels: the model that `auto` builds for `goal = "model"`.

Symbols are those of the kriging package. Points lie in the unit cube, and t is a kernel's parameter vector.
"""
