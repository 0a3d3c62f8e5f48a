"""Allan variance, term fitting, stochastic processes and the bias filter."""
