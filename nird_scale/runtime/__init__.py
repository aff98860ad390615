"""Threads or a cluster, the memory budget, scratch and progress. Only this package knows Dask."""
