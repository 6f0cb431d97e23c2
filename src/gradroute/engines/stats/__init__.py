"""End-to-end statistics of packets, pairs and flows, kept in bounded memory."""
