"""Findings for people: tables, figures and pages."""
