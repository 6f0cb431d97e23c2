"""Plots, the HTML page and terminal tables."""
