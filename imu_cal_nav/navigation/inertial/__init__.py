"""Strapdown mechanisation and the error-state filter."""
