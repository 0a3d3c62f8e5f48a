"""Stochastic processes that stand for drift in a filter."""
