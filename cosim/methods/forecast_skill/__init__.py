"""Test forecasters on a year that they were not trained on."""
