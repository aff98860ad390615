"""The warnings of a result: what a user should know before trusting it, and what to do."""

CLEAR = 3.0  # standard errors; chance alone then raises a warning about once in 700 tests
REJECTED_BELOW = 0.1  # the highest level in common use; only a rejection needs explaining away
