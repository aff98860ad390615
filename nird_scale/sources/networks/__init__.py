"""Whole networks in one object or file, each read into memory as two tables."""
