"""Studies of `influence`."""
