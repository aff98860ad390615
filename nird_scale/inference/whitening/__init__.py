"""Filters that take the slow modes of the graph out of x and y. `stats.whitening` has their formulas.

A few slow modes carry nearly all of the noise in T = UᵀV and little of its evidence.
"""
