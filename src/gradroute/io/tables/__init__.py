"""Readers of delimited text and spreadsheet tables."""
