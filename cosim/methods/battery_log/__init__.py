"""Fit the battery model to the log of a real battery, and measure its errors."""
