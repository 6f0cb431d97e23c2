"""The conventions that every package shares: errors, notes, progress, units, limits and arrays."""
