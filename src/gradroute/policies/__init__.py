"""Routing policies: each turns what the links measured into new routing tables."""
