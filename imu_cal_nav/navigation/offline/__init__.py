"""Whole recordings: replay, smoothing, and matching clocks by motion."""
