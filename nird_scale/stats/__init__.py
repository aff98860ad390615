"""The mathematics: arrays in, arrays out. No Dask and no I/O."""
