"""Commit an aggregator's thermal units, batteries and renewables for three objectives."""
