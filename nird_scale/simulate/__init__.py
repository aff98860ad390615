"""Graphs and attributes with a known answer."""
