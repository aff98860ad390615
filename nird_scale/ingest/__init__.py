"""From tables to a store."""
