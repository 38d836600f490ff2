"""A network's own loads, generators and storage in a run: the series they follow, and the devices they are."""
