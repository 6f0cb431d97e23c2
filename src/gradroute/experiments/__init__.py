"""Runs, comparisons, sweeps and estimator studies, and how their results are stored."""
