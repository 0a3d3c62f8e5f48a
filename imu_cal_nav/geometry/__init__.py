"""Rotations, the WGS-84 ellipsoid and gravity."""
