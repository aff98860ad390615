"""From an edge table to the segments of a store."""
