"""Find the most vehicles, PV or heat pumps that a feeder can take at a stated risk."""
