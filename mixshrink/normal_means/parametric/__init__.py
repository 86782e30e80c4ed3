"""The families with at most three parameters: a slab's weight, its scale, and the mode.

All are g = (1 − w) δ_μ + w · slab(μ, a), some with w fixed at 1. `slabs` gives each slab's
marginal density and its derivatives, `likelihood` sums them, and `search` finds the highest peak.
"""
