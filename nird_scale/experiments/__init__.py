"""Randomised experiments: their design, the effects, and the tests for spillover."""
