"""Whether the ids of a table met the right nodes, and if not, why."""
