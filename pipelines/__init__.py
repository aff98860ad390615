"""Whole jobs to copy, and the studies behind the figures in the docs."""
