"""The study `aggregator`: Xing et al. 2021."""
