"""Runs of the filter with GNSS withheld, and their scores."""
