"""The slope of y on x, with an interval that allows for the network."""
