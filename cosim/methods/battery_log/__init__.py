"""The battery model against the log of a real battery (Teo 5.3.2)."""
