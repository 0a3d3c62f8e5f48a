"""Errors, files, settings and sample containers that every layer shares."""
