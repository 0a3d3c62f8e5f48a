"""Strapdown mechanisation, the error-state filter, alignment and the smoother."""
