"""Generalised least squares for one pulsar."""
