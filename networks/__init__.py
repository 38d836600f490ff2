"""Feeders as pandapower networks, and their batched AC power flow."""
