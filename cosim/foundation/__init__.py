"""What every other layer uses: array types, compiled loops, settings and metrics."""
