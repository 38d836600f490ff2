"""Tune a fuzzy battery controller on one year, and judge it on the next."""
