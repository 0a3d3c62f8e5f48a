"""Pose detection and one module per calibration method."""
