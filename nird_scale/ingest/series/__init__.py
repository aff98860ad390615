"""Turns a long table of node, time and values into series."""
