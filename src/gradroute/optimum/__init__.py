"""The least delay that any routing can give, and the greatest load that any can carry."""
