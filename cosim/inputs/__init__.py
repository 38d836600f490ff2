"""Reading users' files, and laying replications on their calendar."""
