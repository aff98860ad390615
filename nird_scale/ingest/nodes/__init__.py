"""From node tables to the parts of a store."""
