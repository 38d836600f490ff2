"""Dispatch community storage, with and without allowing for errors in the wind forecast."""
