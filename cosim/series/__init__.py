"""Measured time series: reading them, and laying replications on their calendar."""
