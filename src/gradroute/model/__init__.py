"""Networks, traffic, delay models and routing tables: what every other part speaks."""
