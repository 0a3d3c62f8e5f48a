"""The correction node."""
