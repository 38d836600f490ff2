"""The IEEE 123-node feeder, phase by phase."""
