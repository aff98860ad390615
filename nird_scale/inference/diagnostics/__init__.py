"""Reasons to doubt a result. `views.doubts` puts each into words."""

CLEAR = 3.0  # standard errors; chance alone then raises a warning about once in 700 tests
REJECTED_BELOW = 0.1  # the highest level in common use; only a rejection needs explaining away
