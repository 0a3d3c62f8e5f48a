"""Checks of a recording that name each fault and the setting that mends it."""
