"""From what a user passes to tables that tasks can read."""
