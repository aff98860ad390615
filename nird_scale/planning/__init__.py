"""Compares the designs of an experiment before it runs, and draws its assignment."""
