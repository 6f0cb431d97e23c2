"""Measuring each period for the policy: link counters, estimators and path probes."""
