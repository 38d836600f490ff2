"""Read a circuit from OpenDSS scripts."""
