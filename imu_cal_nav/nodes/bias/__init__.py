"""The bias estimator node."""
