"""Influence over time: a conditional test in each period, added up. It is built from `inference`."""
