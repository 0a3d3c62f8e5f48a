"""Fitting settings to recordings."""
