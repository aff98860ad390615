"""Studies of `spillover`, of `slope` and of placebos."""
