"""Interpreting the named attributes of nodes and links, whether from a file, a graph or a table."""
