"""Lazy block arrays, in memory or on disk, and the passes over them."""
