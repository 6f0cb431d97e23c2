"""Policies that split each pair's traffic over a few paths, chosen at its source."""
