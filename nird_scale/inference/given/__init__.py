"""Conditional tests: regress the features of x and y on `given`, and compare what is left."""
