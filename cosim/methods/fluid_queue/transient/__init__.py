"""The distribution of stored energy after a given time."""
