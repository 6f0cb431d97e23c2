"""Path probes: the marginal delay of each next hop, from the packets' own sample path."""
