"""From a checked scenario to the metrics of one batch of worlds."""
