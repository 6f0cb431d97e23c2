"""Executing many runs, locally or on Dask, and resuming them from stored results."""
