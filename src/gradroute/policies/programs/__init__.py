"""Policies that run inside each router, and the interface on which they are written."""
