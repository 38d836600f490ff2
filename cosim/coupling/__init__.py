"""Scenarios that a program outside steps, such as Gymnasium environments."""
