"""The bias estimator."""
