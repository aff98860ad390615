"""Repeats of an analysis with a cause that is known to do nothing."""
