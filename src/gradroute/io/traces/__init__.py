"""Readers of packet traces."""
