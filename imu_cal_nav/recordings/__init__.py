"""Bags, tables and logs in; trajectories out."""
