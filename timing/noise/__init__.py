"""The noise model: its parameters, its covariance and its estimation."""
