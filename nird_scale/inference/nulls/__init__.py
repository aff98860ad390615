"""The nulls: what the statistic would be if x and y were independent."""
