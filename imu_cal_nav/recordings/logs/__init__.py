"""Logs of autopilots, receivers and phones."""
