"""Voltage control: tap changers, switched capacitors, and the curves of inverters."""
