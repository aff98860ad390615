"""The steps of a test, from a plan to its p-value and warnings."""
