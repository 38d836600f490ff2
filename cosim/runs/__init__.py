"""Many batches: workers, sweeps, a cluster, and resuming."""
