"""From a checked scenario to metrics: one replication, and many."""
