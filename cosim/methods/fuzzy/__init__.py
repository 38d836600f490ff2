"""Mamdani fuzzy control: Teo 2019, section 3.4."""
