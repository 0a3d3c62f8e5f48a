"""Outage trials, tuning and reports."""
