"""Bytes to samples, one file per device protocol."""
