"""Sliding-window model averaging: an ensemble's point forecasts become one distribution.

`sliding` cuts the table into windows. In each, a family (`gamma0`, `normal`) turns every member's
forecast into a distribution, and `newton` fits the weights and the shared variance. `schemes` holds
the four weightings, and `mixture` the forecast that they give.

Arrays have a row for each member and a column for each case, a case being a row of the table.
"""

from mixshrink.ensemble.fit import EnsembleFit
from mixshrink.ensemble.sliding import fit_ensemble

__all__ = ["EnsembleFit", "fit_ensemble"]
