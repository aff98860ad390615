"""Plans work to a memory budget and runs the passes on Dask."""
