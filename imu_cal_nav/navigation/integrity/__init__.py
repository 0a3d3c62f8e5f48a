"""Doubt: gating, the health of sources, the bank of hypotheses, alignment and recovery."""
