"""Variables, conditions and options, resolved against a graph's columns."""
