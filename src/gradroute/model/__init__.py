"""The domain: networks, traffic, delay models, routing and the queue record."""
