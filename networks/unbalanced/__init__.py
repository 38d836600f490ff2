"""Feeders phase by phase: one nodal model for every source of data, and its power flow."""
