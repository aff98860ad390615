"""Type I error and power on simulated and real graphs: python -m pipelines.calibration."""
