"""Cuts a graph into clusters of similar size, with a few numbers a node in memory and no edges."""
