"""ARMS with one parameter to a unit: the engine behind `shrink(..., method="arms")`.

`curves` has the three likelihoods. `exact` sums over the atoms themselves, and `compressed` over
Gauss points that stand for them. `engine` merges identical units and sends each down one path.
"""
