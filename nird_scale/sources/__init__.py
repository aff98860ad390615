"""Files and frames as Arrow batches. Knows nothing of the store or the test."""
