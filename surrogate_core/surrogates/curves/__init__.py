"""Models of whole curves: principal components with kriging for their scores, after an optional registration.

Symbols and shapes, for the whole package:

    n, k   rows of the data, and designs to predict
    p, q   places at which the curves are modelled, and places of the curves once they are aligned
    r, g   principal components, and groups of them that share one kriging model
    m      numbers that describe a row's landmarks
"""
