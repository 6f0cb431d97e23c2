"""Measurements of speed and accuracy that take too long, or vary too much, for the tests."""
