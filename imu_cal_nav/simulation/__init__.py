"""Trajectories and sensors with known truth."""
