"""Level, coverage and power on a fixed set of analyses: python -m pipelines.scoreboard."""
