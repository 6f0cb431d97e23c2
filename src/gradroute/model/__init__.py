"""The core data types: networks, traffic, delay models, routing and per-packet queue records."""
