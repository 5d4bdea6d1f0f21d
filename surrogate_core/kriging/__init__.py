"""Universal kriging (Sacks, Welch, Mitchell and Wynn 1989).

Symbols and shapes, for the whole package:

    n, d      rows and variables of the data X (n, d) and y (n,)
    Z (n, c)  coordinates: X with a column for each category, divided by the length scales
    K (n, n)  correlations between the rows, plus the nugget on the diagonal; K = L L'
    F (n, p)  the trend's terms at the rows; L^-1 F = Q R
    P (n, n)  K^-1 - L^-T Q Q' L^-1, the precision that is left once the trend is estimated
    alpha     P y, the weights of the mean

Symmetric matrices are in Fortran order, and only their lower triangle is valid.
"""

from .fit import Kriging
from .model import KrigingModel

__all__ = ["Kriging", "KrigingModel"]
