"""Readers of network formats, one module for each."""
