"""Runs one model: `Model`, its sampling in rounds, and the `Fit` that results."""
