"""Results of a run: metrics, statistics, plain-word verdicts and the results file."""
