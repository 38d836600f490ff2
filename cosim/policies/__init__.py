"""Dispatch policies."""
